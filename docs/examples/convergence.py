"""The paper's convergence experiment: python docs/examples/convergence.py [PICTURE.png]

A fully actuated body at (1, 1, 0), turned 180° ± 0.01° about z, is steered to the identity on both
groups. The two starts turn opposite ways, and the KKT error falls superlinearly.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from flightstack.dynamics import RigidBody, State, Trajectory, TrajectorySolver, Weights
from flightstack.lie import so3
from flightstack.solver import Options

NODES, STEP = 61, 0.1
GROUPS = {"SO3xR3": "SO(3) × R³", "SE3": "SE(3)"}
YAWS = {179.99: "tab:blue", 180.01: "tab:orange"}  # degrees, and their colours


def steer(group, yaw):
    body = RigidBody.fully_actuated(mass=1.0, inertia=[0.3, 0.4, 0.5], gravity=0.0)
    weights = Weights(rotation=1.0, position=2.0, rotation_step=50.0, velocity=1.0, inputs=1.0)
    solver = TrajectorySolver(body, np.full(NODES, STEP), weights, group=group)
    level, zeros = np.tile(np.eye(3), (NODES, 1, 1)), np.zeros((NODES, 3))
    goal = Trajectory(level, zeros, level, zeros, np.zeros((NODES - 1, 6)))
    turned = so3.exp([0.0, 0.0, np.radians(yaw)])
    start = State(turned, np.array([1.0, 1.0, 0.0]), np.eye(3), np.zeros(3))
    return solver.solve(start, goal, options=Options(tolerance=1e-11))


def draw(results):
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    paths, yaws, errors = figure.subplots(1, 3)
    for (group, yaw), result in results.items():
        motion = result.trajectory
        # The curves lie on one another, so the first start is drawn wide and SE(3) dashed.
        style = {"color": YAWS[yaw], "linewidth": 4.0 if yaw < 180.0 else 1.5}
        style |= {"linestyle": "--"} if group == "SE3" else {"alpha": 0.5}
        headings = np.unwrap([so3.heading(rotation) for rotation in motion.rotation])
        headings += np.radians(yaw) - headings[0]
        paths.plot(*motion.position[:, :2].T, color="grey", linewidth=0.8)
        noses = motion.position[::3, :2].T, motion.rotation[::3, :2, 0].T
        paths.quiver(*noses[0], *noses[1], color=YAWS[yaw], scale=8.0, width=0.005)
        yaws.plot(STEP * np.arange(NODES), np.degrees(headings), **style)
        errors.semilogy(result.kkt_errors, label=f"{GROUPS[group]}, {yaw}°", **style)
    paths.set(title="Path and body x axis", xlabel="x (m)", ylabel="y (m)", aspect="equal")
    paths.margins(0.18)
    yaws.set(title="Heading", xlabel="time (s)", ylabel="degrees", yticks=range(0, 361, 90))
    errors.axhline(1e-11, color="grey", linewidth=0.8)
    errors.set(title="KKT error", xlabel="iteration")
    errors.xaxis.get_major_locator().set_params(integer=True)
    errors.legend()
    return figure


if __name__ == "__main__":
    results = {(group, yaw): steer(group, yaw) for group in GROUPS for yaw in YAWS}
    for (group, yaw), result in results.items():
        print(f"{group:7} {yaw}°", *(f"{error:.0e}" for error in result.kkt_errors), result.status)
    picture = sys.argv[1] if len(sys.argv) > 1 else "convergence.png"
    draw(results).savefig(picture, dpi=100)
    print(f"Wrote {picture}")
