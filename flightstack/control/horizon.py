"""The MPC's grid of growing steps."""

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD

# Whole control periods, so that every node lies on a sample of the reference. At 25 rad/s a step
# of 50 ms turns by 72°, which is as much as the integrator stands.
_PERIODS = np.repeat([1, 2, 3, 4, 5], [2, 2, 2, 2, 8])

ROWS = np.append(0, np.cumsum(_PERIODS))  # of the reference, at the 17 nodes
STEPS = _PERIODS * CONTROL_PERIOD  # s, between them
TIMES = ROWS * CONTROL_PERIOD  # s
SPANS = 0.5 * (np.append(STEPS, STEPS[-1]) + np.append(STEPS[0], STEPS))  # s, a node stands for
WINDOW = 66  # reference samples that a controller is given


def around_nodes() -> Array:
    """The matrix that takes reference samples to their mean over each node's span."""
    samples, half = np.arange(WINDOW) * CONTROL_PERIOD, 0.5 * CONTROL_PERIOD
    reach = np.minimum(np.append(STEPS, STEPS[-1]), np.append(STEPS[0], STEPS))[:, None] / 2.0
    distance = np.abs(samples - TIMES[:, None])
    overlap = np.clip(reach + half - distance, 0.0, CONTROL_PERIOD).round(9)
    return overlap / overlap.sum(axis=1, keepdims=True)
