"""The problem that makes a sketch flyable: a rigid body with four lagging rotors, in still air.

Nodes are one control period apart. A node's velocity and body rates are the means over the step
that led to it. Every number is data, so one compiled kernel serves all missions and airframes.
"""

import functools
import math

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import symbolic
from flightstack.lie.symbolic import Expression
from flightstack.planning.limits import lag_share
from flightstack.reference.air import Air
from flightstack.reference.solids import Solid
from flightstack.solver import StageProblem


def constants(airframe: Airframe) -> dict[str, ArrayLike]:
    return {
        "mass": airframe.mass,
        "inertia": airframe.inertia,
        "allocation": airframe.allocation * airframe.weight / 4.0,
        "lag_share": lag_share(airframe),
        **Air.of(airframe)._asdict(),
    }


def solid_row(solid: Solid) -> list[float]:
    """A row of the table "solids"."""
    return [*solid.center, *solid.half_size, math.cos(solid.yaw), math.sin(solid.yaw), solid.radius]


def solid_distance(position: Expression, row: Expression) -> Expression:
    """`Solid.distance` from the box of a `solid_row`, without its radius."""
    x, y, z = (position - row[:3]).elements()
    cosine, sine = row[6], row[7]
    beyond = ca.fabs(ca.vertcat(cosine * x + sine * y, cosine * y - sine * x, z)) - row[3:6]
    return ca.sqrt(ca.sumsqr(ca.fmax(beyond, 0.0)) + 1e-12) + ca.fmin(ca.mmax(beyond), 0.0)


@functools.cache
def sketch_problem(solids: int, penalty: float | None) -> StageProblem:
    """With a `penalty` the walls and the solids yield, which shows how much room is missing."""
    problem, step = StageProblem(), CONTROL_PERIOD
    given = {name: problem.constant(name, value) for name, value in constants(Airframe()).items()}
    rotation, position = problem.rotation("rotation"), problem.state("position", 3)
    rates, velocity = problem.state("rates", 3), problem.state("velocity", 3)
    # Rotor speeds count in that of hover, so a rotor's force is its speed squared.
    speeds, commands = problem.state("speeds", 4, 1.0), problem.input("commands", 4, 1.0)

    inertia, air = given["inertia"], Air(*(given[name] for name in Air._fields))
    wrench, mean_speed = given["allocation"] @ speeds**2, ca.sum1(speeds) / 4.0
    driven = rotation[:, 2] * wrench[3] / given["mass"] - ca.vertcat(0.0, 0.0, GRAVITY)
    # At the node itself, half a step on.
    airspeed = (rotation.T @ (velocity + 0.5 * step * driven)).elements()
    turning = rates + 0.5 * step * wrench[:3] / inertia
    torque = wrench[:3] - ca.cross(turning, inertia * turning)
    torque += ca.vertcat(*air.moment(airspeed, turning.elements(), mean_speed))
    drag = rotation @ ca.vertcat(*air.force(airspeed, mean_speed)) / given["mass"]
    change = given["lag_share"] * (commands - speeds)
    problem.dynamics(rotation, rotation @ symbolic.exp(step * problem.next(rates)))
    problem.dynamics(position, position + step * problem.next(velocity))
    problem.dynamics(rates, rates + step * torque / inertia)
    problem.dynamics(velocity, velocity + step * (driven + drag))
    problem.dynamics(speeds, speeds + change)

    def error(name: str, value: Expression) -> Expression:
        return value - problem.parameter(f"sketch.{name}", np.zeros(value.shape).squeeze())

    def charge(name: str, squares: Expression) -> None:
        weights = problem.parameter(f"weights.{name}", np.zeros(squares.numel()))
        problem.minimise(0.5 * step * ca.dot(weights, squares))

    offset = error("position", position)
    along = ca.dot(problem.parameter("tangent", np.zeros(3)), offset)
    charge("position", offset**2)
    charge("along", along**2)  # a negative weight forgives being early or late
    charge("velocity", error("velocity", velocity) ** 2)
    charge("columns", ca.sum1(error("rotation", rotation) ** 2).T)  # the chordal distance
    charge("rates", ca.sumsqr(error("rates", rates)))
    charge("forces", ca.sumsqr(error("forces", speeds**2)))
    charge("change", ca.sumsqr(change / step))

    solid = problem.each("solids", np.zeros((solids, 9)))
    problem.bound(position, penalty=penalty, name="arena")
    clearance = solid_distance(position, solid) - solid[8]
    problem.bound(clearance, lower=0.0, penalty=penalty, name="clearance")
    problem.bound(ca.sumsqr(velocity), name="squared_speed")
    return problem
