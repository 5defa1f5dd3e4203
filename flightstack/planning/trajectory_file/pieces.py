"""Crazyswarm's form: one row a piece, with its duration and its polynomials' coefficients."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.errors import InputError
from flightstack.planning.trajectory_file.cells import place

AXES = ("x", "y", "z", "yaw")
HEADINGS = ("duration", *(f"{axis}^{power}" for axis in AXES for power in range(8)))

_JUMP_MAX = 0.1  # m between pieces; rounded coefficients leave a few centimetres


def sample_pieces(
    columns: Mapping[str, Array], lines: Sequence[int], path: Path
) -> tuple[Array, dict[str, Array]]:
    """Times about a control period apart, and each axis that the file has at those times."""
    durations = columns["duration"]
    if len(faults := np.flatnonzero(durations <= 0.0)):
        raise InputError("must be positive", path, place(lines[faults[0]], "duration"))
    ends = np.cumsum(durations)
    time = np.linspace(0.0, ends[-1], max(round(ends[-1] / CONTROL_PERIOD), 1) + 1)
    piece = np.minimum(np.searchsorted(ends, time), len(ends) - 1)
    values = {}
    for axis in AXES:
        powers = [name for name in columns if name.startswith(f"{axis}^")]
        if not powers and axis == "yaw":
            continue
        wanted = [f"{axis}^{power}" for power in range(max(len(powers), 1))]
        if missing := [name for name in wanted if name not in columns]:
            raise InputError(f"the column '{missing[0]}' is required", path)
        coefficients = np.array([columns[name] for name in wanted])
        jumps = np.abs(polyval(durations, coefficients, tensor=False)[:-1] - coefficients[0, 1:])
        if axis != "yaw" and len(faults := np.flatnonzero(~(jumps <= _JUMP_MAX))):
            cause = f"begins {jumps[faults[0]]:.3g} m from where the piece before it ends"
            raise InputError(cause, path, place(lines[faults[0] + 1], f"{axis}^0"))
        since = time - (ends - durations)[piece]
        values[axis] = polyval(since, coefficients[:, piece], tensor=False)
    return time, values
