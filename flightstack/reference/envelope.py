"""The limits that plans are made with, and that controllers count on."""

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe

TOUCHDOWN_SPEED = 0.35  # m/s


def planned_rate_limits(airframe: Airframe) -> Array:
    """rad/s about each body axis; a tenth of the gyro's range is left for overshoot."""
    return np.minimum(np.full(3, airframe.planner.body_rate_max), 0.9 * airframe.gyro_range)


def planned_rate_max(airframe: Airframe) -> float:
    """rad/s, at which a plan may tilt about any level axis."""
    return float(planned_rate_limits(airframe)[:2].min())
