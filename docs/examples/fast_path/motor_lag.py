"""Recover from a steep bank with slow motors, whose forces are states that follow the commands."""

import casadi as ca
import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.dynamics import BodyMotion
from flightstack.lie import so3
from flightstack.solver import StageProblem

STEPS, STEP = 30, 0.03  # s
GOAL, LAG = np.array([0.0, 0.0, 1.0]), 0.06  # m, s
SLEW_MAX = 25.0  # N/s


def build():
    """The problem, its start and its guess."""
    problem, frame = StageProblem(), Airframe()
    hover = frame.weight / 4
    commands = problem.input("commands", 4, guess=hover, lower=0.0, upper=frame.motor_force_max)
    forces = problem.state("forces", 4, guess=hover)
    lag = problem.constant("lag", LAG)
    problem.dynamics(forces, commands + ca.exp(-STEP / lag) * (forces - commands))
    body = BodyMotion(problem, STEP)
    wrench = frame.allocation @ problem.next(forces)  # a wrench acts at the next node
    body.integrate(frame.mass, frame.inertia, torque=wrench[:3], force=(0, 0, wrench[3]))

    problem.minimise(0.05 * ca.sumsqr(commands - hover))
    problem.minimise(5.0 * ca.sumsqr(body.position - GOAL) + 0.5 * ca.sumsqr(body.velocity))
    problem.minimise(0.2 * ca.sumsqr(body.rotation - np.eye(3)) + 0.01 * ca.sumsqr(body.rates))
    # A limit on a state and an input together.
    problem.bound((commands - forces) / lag, -SLEW_MAX, SLEW_MAX, name="slew")

    bank = np.array([np.radians(120.0), 0.3, 0.0])
    levelling = so3.exp_many(np.linspace(bank, np.zeros(3), STEPS + 1))
    return problem, {"position": GOAL, "rotation": levelling[0]}, {"rotation": levelling}


if __name__ == "__main__":
    problem, start, guess = build()
    solution = problem.solver(STEPS).solve(start, guess)
    print(solution.status, "in", solution.iterations, "iterations")
    print(f"height lost: {GOAL[2] - solution['position'][:, 2].min():.2f} m")
