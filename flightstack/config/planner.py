"""The airframe file's [planner] table."""

from typing import Any

import numpy as np
from pydantic import field_validator

from flightstack.arrays import Three
from flightstack.config.schema import Settings, Share

_RATE_RANGE = (1.0, 40.0)  # rad/s


class PlannerLimits(Settings):
    """What a plan may use; the rest is left for feedback."""

    motor_share_max: Share = 0.8  # of motor_force_max
    motor_share_min: Share = 0.033
    body_rate_max: float | Three = 22.0  # rad/s, about each body axis

    @field_validator("body_rate_max", mode="before")
    @classmethod
    def _be_one_rate_or_three(cls, value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        three = isinstance(value, list | tuple) and len(value) == 3
        low, high = _RATE_RANGE
        for rate in value if three else [value]:
            if type(rate) not in (int, float) or not low <= rate <= high:
                raise ValueError(
                    f"must be one rate from {low:g} to {high:g} rad/s, or three: [roll, pitch, yaw]"
                )
        return tuple(value) if three else value
