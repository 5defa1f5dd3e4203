"""One stage of a rigid body's trajectory problem: the variational integrator, costs and limits."""

import functools
from enum import IntEnum
from itertools import accumulate
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.dynamics.body import RigidBody
from flightstack.lie import symbolic
from flightstack.lie.manifold import Chart, Manifold, Poses, Product, Rotations, Vectors, as_matrix
from flightstack.lie.symbolic import Expression
from flightstack.solver.stages import StageModel

Group = Literal["SO3xR3", "SE3"]

# Where R, p, F and v lie in a state.
STATE_FIELDS = {
    "rotation": slice(0, 9),
    "position": slice(9, 12),
    "rotation_step": slice(12, 21),
    "velocity": slice(21, 24),
}
_STATE_SIZE = 24
STATE_RECORD = np.dtype(
    [(name, float, (3, 3) if "rotation" in name else 3) for name in STATE_FIELDS]
)
_CENTRE_ROUNDING = 1e-6  # m; gives the distance a derivative at a sphere's very centre


class LimitKind(IntEnum):
    """Each kind reads its shape as a vector a and, in the last entry, a number b."""

    INPUT = 0  # a · u ≤ b
    POSITION = 1  # a · p ≤ b
    RATE = 2  # a · log(F) / h ≤ b
    SPHERE = 3  # |p − a| ≥ b


class Layout(NamedTuple):
    """Where things lie in a node's parameters."""

    reference: slice
    reference_inputs: slice
    weights: slice
    input_weights: slice
    steps: slice  # the lengths of the steps before and after the node
    acceleration: slice


def layout(inputs: int) -> Layout:
    sizes = [_STATE_SIZE, inputs, 12, inputs, 2, 3]
    ends = accumulate(sizes)
    return Layout(*(slice(end - size, end) for size, end in zip(sizes, ends, strict=True)))


def constants(body: RigidBody) -> Array:
    """The values of the model's constants."""
    nonstandard = 0.5 * np.trace(body.inertia) * np.eye(3) - body.inertia
    scale = np.concatenate([1.0 / np.diag(body.inertia), np.full(3, 1.0 / body.mass)])
    accelerations = scale[:, None] * body.wrench
    return np.concatenate([nonstandard.ravel(), scale[:3], [body.gravity], accelerations.ravel()])


@functools.cache
def stage_model(group: Group, input_count: int) -> StageModel:
    where = layout(input_count)
    before, state = ca.SX.sym("before", _STATE_SIZE), ca.SX.sym("state", _STATE_SIZE)
    inputs, shape = ca.SX.sym("inputs", input_count), ca.SX.sym("shape", input_count + 1)
    parameters = ca.SX.sym("parameters", where.acceleration.stop)
    body = ca.SX.sym("constants", 13 + 6 * input_count)

    input_error = inputs - parameters[where.reference_inputs]
    cost = _state_cost(state, parameters[where.reference], parameters[where.weights])
    cost += 0.5 * ca.dot(parameters[where.input_weights], input_error**2)
    steps, acceleration = parameters[where.steps], parameters[where.acceleration]
    defect = _defect(group, before, inputs, state, steps, acceleration, body)
    pose: list[Manifold] = [Poses()] if group == "SE3" else [Rotations(), Vectors(3)]
    return StageModel(
        name=f"rigid-body-{group}-{input_count}",
        manifold=Product(2 * pose),
        before=before,
        inputs=inputs,
        state=state,
        parameters=parameters,
        constants=body,
        shape=shape,
        cost=cost,
        defect=defect,
        defect_model=functools.partial(_defect_model, before, state, defect),
        limits=_limits(state, inputs, steps[1], shape),
        rotations=(STATE_FIELDS["rotation"].start, STATE_FIELDS["rotation_step"].start),
    )


def _fields(state: Expression) -> tuple[Expression, Expression, Expression, Expression]:
    rotation, position, turn, velocity = (state[part] for part in STATE_FIELDS.values())
    return as_matrix(rotation), position, as_matrix(turn), velocity


def _defect(
    group: Group,
    before: Expression,
    inputs: Expression,
    state: Expression,
    steps: Expression,
    acceleration: Expression,
    body: Expression,
) -> Expression:
    """The integrator's equations, in rad, m, rad/s and m/s, so that one tolerance suits them all.

    Each side's momentum is divided by its own step, and the wrench acts over the mean of the two:

        (F' J_d − J_d F'ᵀ) / h' = (J_d F − Fᵀ J_d) / h + τ^ (h + h') / 2
    """
    rotation, position, turn, velocity = _fields(before)
    next_rotation, next_position, next_turn, next_velocity = _fields(state)
    step, next_step = steps[0], steps[1]
    mean_step = 0.5 * (step + next_step)
    nonstandard, inverse_inertia, gravity = as_matrix(body), body[9:12], body[12]
    driven = ca.reshape(body[13:], inputs.numel(), 6).T @ inputs
    angular, linear = driven[:3], driven[3:]
    if inputs.numel() == 4:  # rotors push along z alone; saying so keeps the matrices sparse
        linear = ca.vertcat(0, 0, linear[2])
    external = acceleration - ca.vertcat(0, 0, gravity)

    momentum = symbolic.vee(nonstandard @ turn) * (2 / step)
    next_momentum = symbolic.vee(next_turn @ nonstandard) * (2 / next_step)
    if group == "SE3":
        travel = rotation @ velocity
        pushed = turn.T @ velocity + mean_step * (next_rotation.T @ external + linear)
    else:
        travel = velocity
        pushed = velocity + mean_step * (external + next_rotation @ linear)
    return ca.vertcat(
        symbolic.log(next_rotation.T @ rotation @ turn),
        next_position - position - step * travel,
        inverse_inertia * (next_momentum - momentum) - mean_step * angular,
        next_velocity - pushed,
    )


def _defect_model(
    before: Expression, state: Expression, defect: Expression, chart: Chart, multipliers: Expression
) -> tuple[Expression, Expression]:
    """The logarithm is expanded by hand, which halves the kernel's operations.

    With E = R'ᵀ R F, moving R', R and F by a, b and c gives E exp(−Eᵀa) exp(Fᵀb) exp(c).
    """
    rotation, _, turn, _ = _fields(before)
    error = _fields(state)[0].T @ rotation @ turn
    a, b, c = chart.tangent[-12:][:3], chart.tangent[:3], chart.tangent[6:9]
    a, b = -error.T @ a, turn.T @ b
    jacobian, hessian = symbolic.log_derivatives(error, multipliers[:3])
    linear, others = a + b + c, chart.model(defect[3:])
    weighted = ca.dot(jacobian.T @ multipliers[:3], symbolic.compose(a, symbolic.compose(b, c)))
    weighted += 0.5 * ca.dot(linear, hessian @ linear) + ca.dot(multipliers[3:], others)
    return ca.vertcat(jacobian @ linear, others), weighted


def _state_cost(state: Expression, reference: Expression, weights: Expression) -> Expression:
    cost = 0
    for value, wanted, weight in zip(
        _fields(state), _fields(reference), ca.vertsplit(weights, 3), strict=True
    ):
        squares = (value - wanted) ** 2
        if value.is_square():
            # The chordal distance, column by column. Unlike 3 − tr it loses no digits near zero.
            squares, weight = ca.sum1(squares).T, ca.sum1(weight) - 2 * weight
        cost += 0.5 * ca.dot(weight, squares)
    return cost


def _limits(
    state: Expression, inputs: Expression, step: Expression, shape: Expression
) -> tuple[Expression, ...]:
    _, position, turn, _ = _fields(state)
    vector, number = shape[:3], shape[-1]
    limits = {
        LimitKind.INPUT: ca.dot(shape[:-1], inputs) - number,
        LimitKind.POSITION: ca.dot(vector, position) - number,
        LimitKind.RATE: ca.dot(vector, symbolic.log(turn)) / step - number,
        LimitKind.SPHERE: number - ca.sqrt(ca.sumsqr(position - vector) + _CENTRE_ROUNDING**2),
    }
    return tuple(limits[kind] for kind in LimitKind)
