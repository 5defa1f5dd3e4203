"""Fly through a narrow gate that is rolled by 45°, banked to fit it, and stop beyond it."""

import casadi as ca
import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.dynamics import BodyMotion
from flightstack.lie import so3
from flightstack.solver import StageProblem

STEPS, STEP, GATE_NODE = 30, 0.05, 15  # the step is in s
CENTRE, GOAL = np.array([1.5, 0.8, 1.4]), np.array([3.0, 0.0, 1.0])  # m
AXES = so3.exp([np.radians(45.0), 0.0, 0.0])  # the gate's: through it, along it, and across it


def build():
    """The problem, its start and its guess."""
    problem, frame = StageProblem(), Airframe()
    hover = frame.weight / 4
    forces = problem.input("forces", 4, guess=hover, lower=0.0, upper=frame.motor_force_max)
    body = BodyMotion(problem, STEP)
    wrench = frame.allocation @ forces
    body.integrate(frame.mass, frame.inertia, torque=wrench[:3], force=(0, 0, wrench[3]))

    problem.minimise(ca.sumsqr(forces - hover))
    problem.minimise(0.01 * ca.sumsqr(body.rates))
    problem.minimise(
        50.0 * ca.sumsqr(body.position - GOAL) + 10.0 * ca.sumsqr(body.velocity), at=-1
    )
    # These are data: solver.parameters["centre"] moves the gate, and nothing is compiled again.
    centre, axes = problem.constant("centre", CENTRE), problem.constant("axes", AXES)
    opening = np.array([0.0, 0.2, 0.03])  # m, half of what the vehicle leaves free
    problem.bound(axes.T @ (body.position - centre), -opening, opening, at=GATE_NODE, name="gate")
    problem.subject_to(ca.dot(axes[:, 2], body.rotation[:, 2]) >= np.cos(0.1), at=GATE_NODE)

    start = np.array([0.0, 0.0, 1.0])
    path = [*np.linspace(start, CENTRE, GATE_NODE, endpoint=False)]
    path += [*np.linspace(CENTRE, GOAL, STEPS - GATE_NODE + 1)]
    return problem, {"position": start}, {"position": np.array(path)}


if __name__ == "__main__":
    problem, start, guess = build()
    solution = problem.solver(STEPS).solve(start, guess)
    print(solution.status, "in", solution.iterations, "iterations")
    print("in the gate's axes:", (solution["position"][GATE_NODE] - CENTRE) @ AXES)
