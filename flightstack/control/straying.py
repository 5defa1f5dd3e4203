"""Notices that a user's controller is losing the vehicle, while there is room to catch it."""

import math

from flightstack.control.controller import Reference
from flightstack.control.prediction import Prediction
from flightstack.lie import so3

_POSITION_LOOKAHEAD = 0.25  # s, about what a take-over needs to bite
_ATTITUDE_LOOKAHEAD = 0.05  # s
_TILT_ERROR_MAX = math.radians(75.0)
_GRACE = 1.5  # s after a stretch in which leaving the reference is right


class StrayWatch:
    """Stricter than the guard's own course rule, since it looks at where the errors are going."""

    def __init__(self, position_error_max: float) -> None:
        self._error_max, self._free_until = position_error_max, -math.inf

    def complaint(self, state: Prediction, reference: Reference) -> str | None:
        if reference.unplanned:
            self._free_until = state.time + _GRACE
        if state.time < self._free_until:
            return None
        offset = state.position - reference.position[0]
        drift = state.velocity - reference.velocity[0]
        heading_for = math.hypot(*(offset + _POSITION_LOOKAHEAD * drift).tolist())
        if heading_for > self._error_max and not reference.moving_obstacles:
            distance, speed = math.hypot(*offset.tolist()), math.hypot(*drift.tolist())
            return f"strayed: {distance:.2f} m and {speed:.1f} m/s from the reference"
        excess = _ATTITUDE_LOOKAHEAD * (state.body_rates - reference.body_rates[0])
        up = state.rotation @ so3.exp(excess)[:, 2]
        if up @ reference.rotation[0, :, 2] < math.cos(_TILT_ERROR_MAX):
            return f"strayed: tilting {math.degrees(_TILT_ERROR_MAX):.0f}° from the reference"
        return None
