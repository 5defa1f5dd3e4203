"""The minimum-time problem: a rigid body with four lagging rotors, in the air that it stirs.

Every number is data, so one compiled kernel serves all tracks and airframes. A leg's steps are its
nominal step times its `pace`, which the solver chooses.
"""

import functools

import casadi as ca
import numpy as np

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.dynamics import BodyMotion
from flightstack.lie import symbolic
from flightstack.planning.model import constants
from flightstack.planning.race.corridor import PLANES
from flightstack.reference.air import Air
from flightstack.solver import StageProblem

SPEED_UNIT = 10.0  # m/s, of the limit "squared_speed"
_SECOND = 100.0  # the cost of one
# Least time alone leaves the heading open and makes the motors chatter. These two add about 0.2% to
# a lap. They are shares of a second: for 1 (rad/s)², and for commands that lead their rotors by the
# speed of hover, in the patterns of roll, pitch, yaw and thrust.
_TURNING = 1e-4
_LEADING = 0.3, 0.3, 2.0, 0.03
_IDLE = 1e-3  # settles `next_pace` within a leg, where it has no effect


@functools.cache
def race_problem() -> StageProblem:
    """All limits are open until a solver's are set."""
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
    left = ca.exp(ca.log(1.0 - given["lag_share"]) * step / CONTROL_PERIOD)
    problem.dynamics(speeds, commands + left * (speeds - commands))
    air = Air(*(given[name] for name in Air._fields))
    airspeed = (problem.next(body.rotation).T @ body.velocity).elements()
    mean_speed = ca.sum1(problem.next(speeds)) / 4.0
    wrench = given["allocation"] @ problem.next(speeds) ** 2
    rates = symbolic.vee(body.rotation_step) / step
    torque = wrench[:3] + ca.vertcat(*air.moment(airspeed, rates.elements(), mean_speed))
    force = ca.vertcat(0, 0, wrench[3]) + ca.vertcat(*air.force(airspeed, mean_speed))
    body.integrate(given["mass"], given["inertia"], torque, force, gravity=GRAVITY)

    leads = np.sign(Airframe().allocation) / 4.0 @ (commands - speeds)
    problem.minimise(_SECOND * (step + nominal_step * _TURNING * ca.sumsqr(rates)))
    problem.minimise(_SECOND * nominal_step * ca.dot(ca.DM(_LEADING), leads**2))
    problem.minimise(_IDLE * (next_pace - 1.0) ** 2)

    offset = body.position - problem.parameter("center", np.zeros(3))
    problem.bound(problem.parameter("axes", np.eye(3)).T @ offset, name="offset")
    problem.bound(problem.parameter("ball_scale", 1.0) * ca.sumsqr(offset), name="ball")
    problem.bound(ca.sumsqr(body.velocity / SPEED_UNIT), name="squared_speed")
    problem.bound(body.rates, name="rates")
    problem.bound(body.rotation[2, :].T, name="up")
    normal = problem.each("normals", np.zeros((PLANES, 3)))
    ends = ca.horzcat(body.position, problem.next(body.position))
    problem.bound(ends.T @ normal, name="planes")
    return problem
