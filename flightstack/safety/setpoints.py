"""Judges whether the vehicle reaches the attitudes of its unplanned setpoints."""

import math
from dataclasses import dataclass

from flightstack.arrays import Array
from flightstack.lie import so3
from flightstack.planning.schedule import Leg
from flightstack.reference.samples import Samples

_TILT_TOLERANCE = math.radians(25.0)  # of the thrust's axis
_TURN_TOLERANCE = math.radians(60.0)  # of the whole attitude
_GRACE = 1.0  # s after a run of setpoints; momentum may finish the turn


@dataclass
class _Goal:
    name: str
    rotation: Array
    miss: float = math.inf  # rad, the least so far


class SetpointWatch:
    """Owns the attitudes that were asked for and are not yet reached."""

    def __init__(self) -> None:
        self._goals: list[_Goal] = []
        self._begin, self._deadline = -1, math.inf

    def complaint(self, time: float, rotation: Array, leg: Leg, window: Samples) -> str | None:
        """`rotation` is the vehicle's, and `window` the reference from now on."""
        if leg.unplanned:
            self._deadline = time + _GRACE
            if leg.begin != self._begin:
                self._begin = leg.begin
                self._goals.append(_Goal(leg.name, window.rotation[0]))
        self._goals = [goal for goal in self._goals if not _is_reached(goal, rotation)]
        if not self._goals or time < self._deadline:
            return None
        name, miss = self._goals[0].name, math.degrees(self._goals[0].miss)
        return f"the attitude of {name} was not reached: it was missed by {miss:.0f}°"


def _is_reached(goal: _Goal, rotation: Array) -> bool:
    error = goal.rotation.T @ rotation
    angle = so3.angle_between(goal.rotation, rotation)
    goal.miss = min(goal.miss, angle)
    return so3.tilt(error) <= _TILT_TOLERANCE and angle <= _TURN_TOLERANCE
