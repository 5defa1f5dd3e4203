"""PX4's attitude failure detector, which ends the flight of a vehicle that stays overturned."""

import math

from flightstack.arrays import Array

from .parameters import Parameters

_BREAKER_KEY = 121212  # in CBRK_FLIGHTTERM, it turns termination into a warning


class FailureDetector:
    def __init__(self) -> None:
        self._last_within = {"R": 0.0, "P": 0.0}

    def terminates(
        self, now: float, rotation: Array, parameters: Parameters, *, watching: bool
    ) -> bool:
        """PX4 is `watching` only while it controls the attitude, so never in rate offboard."""
        x, y, z = rotation[2].tolist()
        tripped = False
        for axis, angle in (("R", math.atan2(y, z)), ("P", math.atan2(x, math.hypot(y, z)))):
            if not (watching and 0 < parameters[f"FD_FAIL_{axis}"] < abs(math.degrees(angle))):
                self._last_within[axis] = now
            tripped |= now - self._last_within[axis] > parameters[f"FD_FAIL_{axis}_TTRI"]
        return tripped and parameters["CBRK_FLIGHTTERM"] != _BREAKER_KEY
