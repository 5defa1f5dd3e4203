"""Go from hover to hover in the least time that the motors and a rate limit allow."""

import casadi as ca
import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.dynamics import BodyMotion
from flightstack.lie import symbolic
from flightstack.solver import StageProblem

STEPS = 30
GOAL = np.array([4.0, 1.0, 2.0])  # m
RATE_MAX = np.array([12.0, 12.0, 3.0])  # rad/s


def build():
    """The problem, its start and its guess."""
    problem, frame = StageProblem(), Airframe()
    hover = frame.weight / 4
    forces = problem.input("forces", 4, guess=hover, lower=0.0, upper=frame.motor_force_max)
    # One step length for all nodes: a state that never changes, and whose first value is free.
    step = problem.state("step", guess=0.04, lower=0.005, upper=0.1, free=True)
    problem.dynamics(step, step)
    body = BodyMotion(problem, step)
    wrench = frame.allocation @ forces
    body.integrate(frame.mass, frame.inertia, torque=wrench[:3], force=(0, 0, wrench[3]))

    problem.minimise(10.0 * STEPS * step, at=-1)
    # A little effort picks one among flights that are about as quick.
    problem.minimise(2e-3 * ca.sumsqr(forces - hover) + 2e-4 * ca.sumsqr(body.rates))
    problem.bound(body.rates, -RATE_MAX, RATE_MAX)
    problem.subject_to(body.position == GOAL, at=-1)
    problem.subject_to(ca.vertcat(body.velocity, body.rates) == 0.0, at=-1)
    problem.subject_to(symbolic.log(body.rotation) == 0.0, at=-1)

    start = np.array([0.0, 0.0, 1.0])
    return problem, {"position": start}, {"position": np.linspace(start, GOAL, STEPS + 1)}


if __name__ == "__main__":
    problem, start, guess = build()
    solution = problem.solver(STEPS).solve(start, guess)
    print(solution.status, "in", solution.iterations, "iterations")
    print(f"{STEPS * solution['step'][0, 0]:.3f} s")
