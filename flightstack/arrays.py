"""The array type that every record uses."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
