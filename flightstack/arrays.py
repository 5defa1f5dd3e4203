"""The types of the vectors in every record."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# On paths that run many times a tick, tuples of floats are ten times faster than arrays.
Three = tuple[float, float, float]
Four = tuple[float, float, float, float]
ZERO: Three = (0.0, 0.0, 0.0)
