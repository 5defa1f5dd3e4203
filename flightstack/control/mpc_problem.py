"""The MPC's optimal control problem: a rigid body whose rotors lag behind their commands.

The inputs are the speeds that the four motors are told to reach. The rate loop is linear and known,
so the command that makes it tell them so follows afterwards, and the motors' limits stay bounds.
"""

import casadi as ca
import numpy as np

from flightstack.config.airframe import GRAVITY
from flightstack.control.coefficients import COEFFICIENTS
from flightstack.control.kernel import Layout
from flightstack.control.model import MIXING, UP, Model, mean, small_turn
from flightstack.lie.manifold import as_matrix
from flightstack.lie.symbolic import Expression
from flightstack.solver import StageProblem

# What each node is to reach, and what holds over the step that follows it.
TARGET = Layout(
    position=3,
    velocity=3,
    rotation=9,
    body_rates=3,
    speeds=4,  # the inputs that would fly the reference
    push=3,  # m/s², world: the air's, along the last solution
    twist=3,  # rad/s², body: likewise
    thrust_gain=1,  # m/s² for a unit of load
    step=1,  # s
    decay=1,  # the share of a rotor's error that is left after the step
    mean_decay=1,  # and its mean over the step
    top_speed=1,  # of a motor at full throttle
)
# Cost per second, on squared errors.
WEIGHTS = Layout(position=1, velocity=1, attitude=1, body_rates=1, motor_forces=1)

_LIMIT_PENALTY = 5e3


def mpc_problem(planes: int, rate_max: float) -> StageProblem:
    """With room for `planes` half-spaces at each node. Their number does not change the kernel."""
    problem = StageProblem()
    rotation, position = problem.rotation("rotation"), problem.state("position", 3)
    velocity, rates = problem.state("velocity", 3), problem.state("body_rates", 3)
    rotors, speeds = problem.state("rotors", 4), problem.input("speeds", 4, lower=0.0, upper=1.0)
    target = TARGET.split(problem.parameter("target", np.zeros(TARGET.size)))
    span = problem.parameter("span", 0.0)
    weights = WEIGHTS.split(problem.constant("weights", np.zeros(WEIGHTS.size)))
    model = Model(problem.constant("coefficients", np.zeros(COEFFICIENTS.size)))
    step, then = target.step, problem.next

    speeding = (speeds - rotors) * (1 - target.decay) / step
    forces = (speeds + target.mean_decay * (rotors - speeds)) ** 2
    mean_rates = (rates + then(rates)) / 2
    spin = model.motor_spin(forces, speeding) + model.gyroscopic(rates) + target.twist
    # A turning thrust's mean lies on the arc between its ends, beyond their chord.
    axis = (rotation[:, 2] + then(rotation)[:, 2]) / 2 * (1 + _arc(target, then))
    acceleration = axis * mean(forces) * target.thrust_gain + target.push - GRAVITY * UP
    problem.dynamics(rotation, rotation @ small_turn(step * mean_rates))
    problem.dynamics(position, position + step * (velocity + then(velocity)) / 2)
    problem.dynamics(velocity, velocity + step * acceleration)
    problem.dynamics(rates, rates + step * spin)
    problem.dynamics(rotors, rotors + step * speeding)

    problem.minimise(
        span
        * (
            weights.position * ca.sumsqr(position - target.position)
            + weights.velocity * ca.sumsqr(velocity - target.velocity)
            + weights.attitude * ca.sumsqr(rotation - as_matrix(target.rotation)) / 2
            + weights.body_rates * ca.sumsqr(rates - target.body_rates)
        )
        / 2
    )
    extra = 2 * (speeds - target.speeds)  # in hover forces
    # What the inputs ask costs as much as the rate error for which the rate loop would ask it.
    terms = model.terms
    rate_lag = (ca.exp(-terms.log_effect) + terms.derivative_gain) / terms.gain
    asked = rate_lag * model.authority * (MIXING.T @ extra) / 4
    problem.minimise(
        step * (weights.motor_forces * ca.sumsqr(extra) + weights.body_rates * ca.sumsqr(asked)) / 2
    )

    problem.bound(mean(speeds**2), upper=1.0, name="load")
    problem.bound(position, penalty=_LIMIT_PENALTY, name="arena")
    problem.bound(rates, -rate_max, rate_max, penalty=0.01 * _LIMIT_PENALTY, name="gyro")
    plane = problem.each("planes", np.zeros((planes, 4)))
    problem.bound(ca.dot(plane[:3], position) - plane[3], upper=0.0, penalty=_LIMIT_PENALTY)
    return problem


def _arc(target: Expression, then: Expression) -> Expression:
    turn = target.step * (target.body_rates + then(target.body_rates))[:2] / 2
    return ca.sumsqr(turn) / 12
