"""Units for costs, constraints and variables, so that the user's own choice does not matter.

A quantity is divided by its unit before the algorithm sees it. Units are powers of two, which adds
no rounding, and a problem that is well scaled already keeps them all at 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array

_LEAST, _GREATEST = 1.0, 100.0  # the magnitudes that are left as they are


def units(magnitudes: ArrayLike, least: float = _LEAST, greatest: float = _GREATEST) -> Array:
    """The units that bring each magnitude to about the nearest value from `least` to `greatest`.

    A function's magnitude is the largest entry of its gradient. Zero, NaN and infinity say
    nothing, and get 1.
    """
    given = np.asarray(magnitudes, float)
    known = np.where((given > 1e-100) & (given < 1e100), given, least)
    return np.exp2(np.round(np.log2(known / np.clip(known, least, greatest))))


def scatter(count: int) -> Array:
    """Fixed numbers, 0.5 to 1 in size and of either sign, that share no symmetry with a problem."""
    wave = np.sin(1.0 + np.arange(count) ** 2)
    return np.copysign(0.5, wave) + 0.5 * wave
