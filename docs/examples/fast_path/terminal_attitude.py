"""Perch on a steep slope: arrive at a point with a given attitude, and without turning."""

import casadi as ca
import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.dynamics import BodyMotion
from flightstack.lie import so3, symbolic
from flightstack.solver import StageProblem

STEPS, STEP = 20, 0.05  # s
PERCH = np.array([1.5, 0.0, 1.5])  # m
SLOPE = so3.exp([0.0, np.radians(-70.0), 0.0])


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
    problem.minimise(ca.sumsqr(body.velocity), at=-1)
    # The logarithm has one row for each degree of freedom, where the matrix would have nine.
    problem.subject_to(symbolic.log(SLOPE.T @ body.rotation) == 0.0, at=-1)
    problem.subject_to(body.position == PERCH, at=-1)
    problem.subject_to(body.rates == 0.0, at=-1)

    start = np.array([0.0, 0.5, 1.0])
    return problem, {"position": start}, {"position": np.linspace(start, PERCH, STEPS + 1)}


if __name__ == "__main__":
    problem, start, guess = build()
    solution = problem.solver(STEPS).solve(start, guess)
    print(solution.status, "in", solution.iterations, "iterations")
    print(f"tilt on arrival: {np.degrees(so3.tilt(solution['rotation'][-1])):.1f}°")
