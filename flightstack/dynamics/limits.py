"""Checks `StateLimits`, and writes them to the tracking problem's solver."""

import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.dynamics.records import StateLimits
from flightstack.errors import InputError
from flightstack.solver import StageSolver, arguments

_STATE_LIMITS = ("box", "rates", "sphere", "plane")


def table_sizes(limits: StateLimits) -> tuple[int, int]:
    """How many spheres and planes."""
    if not isinstance(limits.plane_count, int | np.integer) or limits.plane_count < 0:
        raise InputError("must be a whole number", key="limits.plane_count")
    return len(_spheres(limits)), int(limits.plane_count)


def write_limits(solver: StageSolver, limits: StateLimits) -> None:
    box = limits.position_lower, limits.position_upper
    solver.lower["box"], solver.upper["box"] = arguments.bounds(*box, "limits.position_{}", 3, True)
    rate = np.inf if limits.rate_max is None else limits.rate_max
    rates = arguments.numbers(rate, "limits.rate_max", (), (3,))
    if not (rates > 0.0).all():
        raise InputError("must be positive", key="limits.rate_max")
    solver.lower["rates"], solver.upper["rates"] = -rates, rates
    solver.parameters["spheres"] = _spheres(limits)
    if limits.penalty is not None:
        penalty = float(arguments.positive(limits.penalty, "limits.penalty", ()))
        for name in _STATE_LIMITS:
            solver.data.compliance[0, solver.columns(name)] = 1.0 / penalty


def multiplier_places(solver: StageSolver) -> NDArray[np.intp]:
    """Where `Multipliers.inequality` lies among a node's: each limit's lower sides, then upper."""
    data = solver.data
    places = np.arange(2 * len(data.row_scales)).reshape(2, -1)
    finite = np.isfinite([data.lower[-1], data.upper[-1]])
    parts = map(solver.columns, ("inputs", *_STATE_LIMITS))
    return np.concatenate([places[:, part][finite[:, part]] for part in parts])


def _spheres(limits: StateLimits) -> Array:
    spheres = arguments.finite([] if limits.spheres is None else limits.spheres, "limits.spheres")
    if spheres.size == 0:
        return np.empty((0, 4))
    if spheres.shape[1:] != (4,):
        raise InputError(f"has shape {spheres.shape}; expected (n, 4)", key="limits.spheres")
    if not (spheres[:, 3] > 0.0).all():
        raise InputError("every radius must be positive", key="limits.spheres")
    return spheres
