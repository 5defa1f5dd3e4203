"""A streamed target: where it is going, and whether the stream has stopped."""

import numpy as np

from flightstack.arrays import Array
from flightstack.live.motion_filter import MotionFilter, Tuning, carried_on

TIMEOUT = 0.5  # s without a target, after which the vehicle holds
# One filter for a target that barely moves, one for a steady curve, and one for a waved hand.
_SNAPS = (0.03, 30.0, 300.0)
_PREFERENCE = 8.0  # the power of its misfit by which a filter loses weight
_PATIENCE_MIN = 0.12  # s for which a target's motion is carried on


class Target:
    def __init__(self) -> None:
        self.position: Array = np.zeros(3)  # m, world: the last that was given
        self.yaw: float | None = None  # rad
        self._filters = [
            MotionFilter(Tuning(position_noise=0.002, snap=snap, jump=0.25, silence=TIMEOUT))
            for snap in _SNAPS
        ]
        self._interval = 0.0  # s, the longest of late between two targets

    @property
    def time(self) -> float:
        """When the last was given."""
        return self._filters[0].time

    def add(self, time: float, position: Array, velocity: Array | None, yaw: float | None) -> None:
        interval = time - self.time
        self._interval = max(0.9 * self._interval, interval) if interval < TIMEOUT else 0.0
        for each in self._filters:
            each.add(time, position, velocity)
        self.position, self.yaw = position, yaw

    def motion(self, now: float, times: Array) -> Array:
        """(n, 4, 3) position to jerk at `times`. Once it is overdue, it rests where it was last."""
        if now - self.time <= min(max(2.0 * self._interval, _PATIENCE_MIN), TIMEOUT):
            misfits = np.array([each.misfit for each in self._filters]) + 1e-12
            weights = (misfits.min() / misfits) ** _PREFERENCE
            motions = np.array([each.motion for each in self._filters])
            return carried_on(np.tensordot(weights / weights.sum(), motions, 1), times - self.time)
        resting = np.zeros((len(times), 4, 3))
        resting[:, 0] = self.position
        return resting
