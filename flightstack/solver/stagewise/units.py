"""Units for a stage-wise problem's cost, limits and inputs, where the user's own are far from 1.

They are found once for a solver, though its parameters go on changing. So they leave alone whatever
is roughly right, and there the tolerance keeps its plain meaning.
"""

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.lie.symbolic import Expression
from flightstack.solver.scaling import scatter, units
from flightstack.solver.sparse.interpreter import Interpreted
from flightstack.solver.stages import StageData, StageModel

_LEAST, _GREATEST = 1e-2, 1e4  # the magnitudes that are left as they are
_EFFECTS = 1e-2, 1e3  # the same for an input's greatest effect on the dynamics
_NARROW = 0.1  # an input's bounds are at least this many units apart
_SAMPLES = 32  # stages
_PROBE = 0.1  # a gradient is taken this far from the guess, which may be at a minimum


def cost_unit(magnitude: float) -> float:
    """`magnitude` is the largest entry of the cost's gradient."""
    return 1.0 if _LEAST <= magnitude <= _GREATEST else float(units(magnitude))


def measured_units(model: StageModel, data: StageData) -> tuple[float, Array, Array]:
    """Of the cost, of each column of the limits and of each input, near the guess in `data`."""
    stages = np.unique(np.linspace(0, data.stages - 1, _SAMPLES).astype(int))
    guess = np.hstack([data.states[stages], data.inputs[stages], data.states[stages + 1]])
    rows, used = [data.parameters[stages + shift] for shift in (0, 1)], model.parameters.numel()
    symbols = [model.point, model.parameters, model.next_parameters, model.constants]
    count, states = model.inputs.numel(), np.ones(model.manifold.size)

    def probed(input_units: Array) -> list[Array]:
        away = (
            _PROBE * scatter(guess.size).reshape(guess.shape) * np.r_[states, input_units, states]
        )
        return [guess + away, *(each[:, :used] for each in rows), data.constants]

    def row_maxima(matrix: Expression, *shapes: Expression) -> Interpreted:
        largest = ca.vertcat(*(ca.mmax(row) for row in ca.vertsplit(ca.fabs(matrix))))
        return Interpreted([*symbols, *shapes], [ca.densify(largest)], len(stages), simplify=False)

    # Bounds can only show that an input is small: wide ones often stand for none.
    with np.errstate(invalid="ignore"):
        width = (data.upper[1:, :count] - data.lower[1:, :count]).max(axis=0)
    narrow = units(width, _NARROW, np.inf)
    effects = row_maxima(ca.jacobian(model.defect, model.inputs).T)(*probed(narrow))[0]
    input_units = narrow / units(narrow * _largest(effects), *_EFFECTS)
    input_units = np.where(
        np.isinf(width), input_units, np.fmin(input_units, units(width, _NARROW, 1.0))
    )
    numbers, scaling = probed(input_units), ca.diag(ca.DM(np.r_[states, input_units, states]))

    def gradients(values: Expression, *shapes: Expression) -> Interpreted:
        return row_maxima(ca.jacobian(values, model.point) @ scaling, *shapes)

    kinds, limits = [gradients(*limit) for limit in model.limits], []
    for kind, column in data.uses:
        shapes = [each[:, column : column + model.limits[kind].shape.numel()] for each in rows]
        limits.append(_largest(kinds[kind](*numbers, *shapes)[0]))
    magnitudes = np.concatenate(limits)
    # A limit is never scaled down far: that would loosen the tolerance on it.
    limit_units = units(
        np.where(magnitudes < _LEAST, magnitudes, np.fmax(magnitudes, 1.0)), 1.0, _GREATEST
    )
    limit_units[:count] = input_units
    return cost_unit(_largest(gradients(model.cost)(*numbers)[0])[0]), limit_units, input_units


def _largest(samples: Array) -> Array:
    largest: Array = np.where(np.isfinite(samples), samples, 0.0).max(axis=0)
    return largest
