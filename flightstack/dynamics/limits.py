"""Turns bounds and `StateLimits` into the rows of a stage-wise problem."""

import numpy as np

from flightstack.arrays import Array
from flightstack.dynamics.model import LimitKind
from flightstack.dynamics.records import StateLimits
from flightstack.errors import InputError
from flightstack.solver import arguments
from flightstack.solver.stages import Row


def limit_rows(input_lower: Array, input_upper: Array, limits: StateLimits) -> list[Row]:
    width = len(input_lower)
    compliance = 0.0
    if limits.penalty is not None:
        compliance = 1.0 / float(arguments.positive(limits.penalty, "limits.penalty", ()))
    box = arguments.bounds(limits.position_lower, limits.position_upper, "limits.position_{}", 3)
    rate = np.inf if limits.rate_max is None else limits.rate_max
    rates = np.full(3, arguments.numbers(rate, "limits.rate_max", (), (3,)))
    if not (rates > 0.0).all():
        raise InputError("must be positive", key="limits.rate_max")

    def row(kind: LimitKind, vector: Array, number: float) -> Row:
        shape = [*vector, *[0.0] * (width - len(vector)), number]
        # The input bounds can always be met, so they stay hard even during restoration.
        softness = (0.0, 0.0) if kind is LimitKind.INPUT else (compliance, 1.0)
        return Row(kind, shape, *softness)

    def between(kind: LimitKind, lower: Array, upper: Array) -> list[Row]:
        axes = np.eye(len(lower))
        sides = zip([*-axes, *axes], [*-lower, *upper], strict=True)
        return [row(kind, normal, bound) for normal, bound in sides if np.isfinite(bound)]

    return [
        *between(LimitKind.INPUT, input_lower, input_upper),
        *between(LimitKind.POSITION, *box),
        *between(LimitKind.RATE, -rates, rates),
        *(row(LimitKind.SPHERE, sphere[:3], sphere[3]) for sphere in _spheres(limits)),
    ]


def _spheres(limits: StateLimits) -> Array:
    spheres = arguments.finite([] if limits.spheres is None else limits.spheres, "limits.spheres")
    if spheres.size == 0:
        return np.empty((0, 4))
    if spheres.shape[1:] != (4,):
        raise InputError(f"has shape {spheres.shape}; expected (n, 4)", key="limits.spheres")
    if not (spheres[:, 3] > 0.0).all():
        raise InputError("every radius must be positive", key="limits.spheres")
    return spheres
