"""The tracking problem that `TrajectorySolver` solves, written on the fast path's own interface."""

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

from flightstack.dynamics.motion import BodyMotion, Group
from flightstack.lie.symbolic import Expression
from flightstack.solver import StageProblem

STATE_FIELDS = ("rotation", "position", "rotation_step", "velocity")
_CENTRE_ROUNDING = 1e-6  # m; gives the distance a derivative at a sphere's very centre


class Variant(NamedTuple):
    """All that selects a kernel. The defaults are a quadrotor's."""

    group: Group = "SO3xR3"
    inputs: int = 4
    sideways: bool = False  # whether the inputs push along x or y; if not, the matrices are sparser
    full_weights: bool = False


@functools.cache
def tracking_problem(variant: Variant, spheres: int = 0, planes: int = 0) -> StageProblem:
    """Every number is data, for the solver to fill in."""
    problem, count = StageProblem(), variant.inputs
    inputs = problem.input("inputs", count)
    body = BodyMotion(problem, problem.parameter("step", 1.0), variant.group)
    wrench = problem.constant("wrench", np.zeros((6, count))) @ inputs
    body.integrate(
        mass=problem.constant("mass", 1.0),
        inertia=problem.constant("inertia", np.eye(3)),
        torque=wrench[:3] + problem.parameter("torque", np.zeros(3)),
        force=wrench[3:] if variant.sideways else (0, 0, wrench[5]),
        acceleration=problem.parameter("acceleration", np.zeros(3)),
        gravity=problem.constant("gravity", 0.0),
    )

    values = {name: getattr(body, name) for name in STATE_FIELDS} | {"inputs": inputs}
    for name, value in values.items():
        size, turns = value.size1(), name.startswith("rotation")
        reference = problem.parameter(f"reference.{name}", np.eye(3) if turns else np.zeros(size))
        weights = problem.parameter(
            f"weights.{name}", np.zeros((size,) * (1 + variant.full_weights))
        )
        weights = ca.triu2symm(ca.triu(weights)) if variant.full_weights else ca.diag(weights)
        problem.minimise(_cost(value - reference, weights, turns))

    sphere = problem.each("spheres", np.zeros((spheres, 4)))
    plane = problem.each("planes", np.zeros((planes, 4)))
    distance = ca.sqrt(ca.sumsqr(body.position - sphere[:3]) + _CENTRE_ROUNDING**2)
    problem.bound(body.position, name="box")
    problem.bound(body.rates, name="rates")
    problem.bound(sphere[3] - distance, upper=0.0, name="sphere")
    problem.bound(ca.dot(plane[:3], body.position) - plane[3], upper=0.0, name="plane")
    return problem


def _cost(error: Expression, weights: Expression, turns: bool) -> Expression:
    if not turns:
        return 0.5 * ca.dot(error, weights @ error)
    # The chordal distance. Unlike 3 − tr it loses no digits near zero.
    chordal = ca.trace(weights) * ca.SX.eye(3) - 2 * weights
    return 0.5 * ca.dot(ca.project(error.T @ error, chordal.sparsity()), chordal)
