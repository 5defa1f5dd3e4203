"""The minimum-time problem: a rigid body with four lagging rotors, in the air that it stirs.

Every number is data, so one compiled kernel serves all tracks and airframes. A leg's steps are its
nominal step times its `pace`, which the solver chooses.
"""

import functools
import math

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.dynamics import BodyMotion
from flightstack.lie import symbolic
from flightstack.lie.symbolic import Expression
from flightstack.reference.air import Air
from flightstack.reference.solids import Solid
from flightstack.solver import StageProblem

_SECOND = 100.0  # the cost of one
_IDLE = 1e-3  # settles `next_pace` within a leg, where it has no effect


def constants(airframe: Airframe) -> dict[str, ArrayLike]:
    return {
        "mass": airframe.mass,
        "inertia": airframe.inertia,
        "allocation": airframe.allocation * airframe.weight / 4.0,
        "motor_lag": airframe.motor_lag,
        "turning_weight": W["turn"],
        "jerk_weights": W["jerk"],
        **Air.of(airframe)._asdict(),
    }


W = {"turn": 1e-5, "jerk": [1e-6] * 4}


def solid_row(solid: Solid) -> list[float]:
    """A row of the table "solids"."""
    return [*solid.center, *solid.half_size, math.cos(solid.yaw), math.sin(solid.yaw), solid.radius]


@functools.cache
def race_problem(solids: int) -> StageProblem:
    """Each node keeps clear of so many solids. All limits are open until a solver's are set."""
    problem = StageProblem()
    given = {name: problem.constant(name, value) for name, value in constants(Airframe()).items()}
    # Rotor speeds count in that of hover, so a rotor's force is its speed squared.
    speeds = problem.state("speeds", 4, guess=1.0)
    commands = problem.input("commands", 4, guess=1.0)
    pace, next_pace = problem.state("pace", guess=1.0), problem.input("next_pace", guess=1.0)
    nominal_step = problem.parameter("nominal_step", 0.01)
    step = nominal_step * pace
    body = BodyMotion(problem, step)

    problem.dynamics(pace, pace + problem.parameter("ends_leg", 0.0) * (next_pace - pace))
    change = (commands - speeds) * (1.0 - ca.exp(-step / given["motor_lag"]))
    problem.dynamics(speeds, speeds + change)
    air = Air(*(given[name] for name in Air._fields))
    airspeed = (problem.next(body.rotation).T @ body.velocity).elements()
    mean_speed = ca.sum1(problem.next(speeds)) / 4.0
    wrench = given["allocation"] @ problem.next(speeds) ** 2
    rates = symbolic.vee(body.rotation_step) / step
    torque = wrench[:3] + ca.vertcat(*air.moment(airspeed, rates.elements(), mean_speed))
    force = ca.vertcat(0, 0, wrench[3]) + ca.vertcat(*air.force(airspeed, mean_speed))
    body.integrate(given["mass"], given["inertia"], torque, force, gravity=GRAVITY)

    turning = given["turning_weight"] * ca.sumsqr(rates)
    jerks = (
        given["jerk_weights"] * (np.sign(Airframe().allocation) / 4.0 @ (commands - speeds)) ** 2
    )
    problem.minimise(_SECOND * (step + nominal_step * turning))
    problem.minimise(_SECOND * nominal_step * ca.sum1(jerks))
    problem.minimise(_IDLE * (next_pace - 1.0) ** 2)

    offset = body.position - problem.parameter("center", np.zeros(3))
    problem.bound(problem.parameter("axes", np.eye(3)).T @ offset, name="offset")
    problem.bound(problem.parameter("ball_scale", 1.0) * ca.sumsqr(offset), name="ball")
    problem.bound(body.rates, name="rates")
    problem.bound(body.rotation[2, :].T, name="up")
    solid = problem.each("solids", np.zeros((solids, 9)))
    problem.bound(_clearance(body.position, step * body.velocity, solid), name="clearance")
    return problem


def _clearance(position: Expression, travel: Expression, solid: Expression) -> Expression:
    """`Solid.distance`, less what the step to the next node could cut off a rounded edge."""
    x, y, z = (position - solid[:3]).elements()
    cosine, sine, radius = solid[6:].elements()
    beyond = ca.fabs(ca.vertcat(cosine * x + sine * y, cosine * y - sine * x, z)) - solid[3:6]
    distance = ca.sqrt(ca.sumsqr(ca.fmax(beyond, 0.0)) + 1e-12) + ca.fmin(ca.mmax(beyond), 0.0)
    return distance - ca.sqrt(radius**2 + 0.25 * ca.sumsqr(travel))
