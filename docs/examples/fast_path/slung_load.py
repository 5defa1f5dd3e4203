"""Carry a load on a taut cable to a goal, and leave it hanging still."""

import casadi as ca
import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.dynamics import BodyMotion
from flightstack.solver import StageProblem

STEPS, STEP = 30, 0.06  # s
LOAD, LENGTH = 0.06, 0.5  # kg, m
GOAL, DOWN = np.array([2.0, 0.5, 0.8]), np.array([0.0, 0.0, -1.0])


def build():
    """The problem, its start and its guess."""
    problem, frame = StageProblem(), Airframe()
    hover = (frame.weight + 9.81 * LOAD) / 4
    forces = problem.input("forces", 4, guess=hover, lower=0.0, upper=frame.motor_force_max)
    tension = problem.input("tension", guess=9.81 * LOAD, lower=0.1)  # N; a cable cannot push
    body = BodyMotion(problem, STEP)
    load, load_velocity = problem.state("load", 3), problem.state("load_velocity", 3)
    cable = (load - body.position) / LENGTH
    pull, wrench = tension * problem.next(cable), frame.allocation @ forces
    body.integrate(frame.mass, frame.inertia, wrench[:3], (0, 0, wrench[3]), pull / frame.mass)
    problem.dynamics(load, load + STEP * load_velocity)
    problem.dynamics(load_velocity, load_velocity + STEP * (9.81 * DOWN - pull / LOAD))
    problem.subject_to(ca.sumsqr(cable) == 1.0, at=slice(2, None))  # the start settles node 1

    problem.minimise(ca.sumsqr(forces - hover) + (tension - 9.81 * LOAD) ** 2)
    problem.minimise(ca.sumsqr(load - GOAL) + 0.02 * ca.sumsqr(body.rates))
    problem.minimise(10.0 * ca.sumsqr(ca.vertcat(load - GOAL, load_velocity, body.velocity)), at=-1)

    start = np.array([0.0, 0.0, 1.0])
    return problem, {"position": start, "load": start + LENGTH * DOWN}, {}


if __name__ == "__main__":
    problem, start, guess = build()
    solution = problem.solver(STEPS).solve(start, guess)
    print(solution.status, "in", solution.iterations, "iterations")
    print("the load ends at", solution["load"][-1].round(3))
