"""Turn round while moving on, and never point the camera within 30° of a lamp."""

import casadi as ca
import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.dynamics import BodyMotion
from flightstack.lie import so3
from flightstack.solver import StageProblem

STEPS, STEP = 30, 0.05  # s
GOAL, LAMP = np.array([1.0, 0.0, 1.0]), np.array([0.8, 3.0, 1.6])  # m
HEADING, HALF_ANGLE = so3.exp([0.0, 0.0, np.radians(160.0)]), np.radians(30.0)


def build():
    """The problem, its start and its guess."""
    problem, frame = StageProblem(), Airframe()
    hover = frame.weight / 4
    forces = problem.input("forces", 4, guess=hover, lower=0.0, upper=frame.motor_force_max)
    body = BodyMotion(problem, STEP)
    wrench = frame.allocation @ forces
    body.integrate(frame.mass, frame.inertia, torque=wrench[:3], force=(0, 0, wrench[3]))

    problem.minimise(ca.sumsqr(forces - hover))
    problem.minimise(0.02 * ca.sumsqr(body.rates) + 0.2 * ca.sumsqr(body.velocity))
    problem.minimise(ca.sumsqr(body.position - GOAL) + 0.5 * ca.sumsqr(body.rotation - HEADING))
    # The camera looks along the body's x axis. There is one cone for each row of the table.
    sight = problem.each("lamps", [LAMP]) - body.position
    cosine = ca.dot(body.rotation[:, 0], sight) / ca.norm_2(sight)
    problem.subject_to(cosine <= np.cos(HALF_ANGLE), name="cone")

    turning = so3.exp_many(np.linspace(np.zeros(3), so3.log(HEADING), STEPS + 1))
    return problem, {"position": np.array([0.0, 0.0, 1.0])}, {"rotation": turning}


if __name__ == "__main__":
    problem, start, guess = build()
    solution = problem.solver(STEPS).solve(start, guess)
    print(solution.status, "in", solution.iterations, "iterations")
    print("the cone binds at nodes", np.flatnonzero(solution.multipliers["cone"] > 1e-3))
