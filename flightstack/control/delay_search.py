"""Looks for the delay among all that are possible, once the filter has lost it.

The filter follows only small changes. After a large one, such as a link that begins to queue, it
would explain the misfit by everything else.
"""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flightstack.arrays import Array
from flightstack.control.coefficients import COEFFICIENTS, DELAY_MAX
from flightstack.control.commands import CommandHistory
from flightstack.control.model import MOTION
from flightstack.control.rollout import Rollout
from flightstack.estimation import Estimate

RESOLUTION = 0.02  # s

_MEMORY = 100  # estimates; coefficients as old as that are taken to be unspoilt
_REPLAYED, _STRIDE = 28, 4  # estimates in all, and in each stretch that is compared
_PATIENCE = 0.1  # s between two searches, since each takes a millisecond or two
_BETTER = 0.35  # the squared misfit of a delay that is believed, over the present one's
_UNEXPLAINED_MAX = 0.5  # the same, over the variance of the turning itself
_DELAY, _TURN = COEFFICIENTS["delay"], MOTION["turn"]


class _Record(NamedTuple):
    estimate: Estimate
    values: Array  # the motion, then the coefficients


class DelaySearch:
    def __init__(self, commands: CommandHistory) -> None:
        self._records: deque[_Record] = deque(maxlen=_MEMORY)
        self._coefficients = np.zeros(COEFFICIENTS.size)
        self._rollout = Rollout(self._coefficients, commands)
        self._searched = -math.inf

    def record(self, estimate: Estimate, values: Array) -> None:
        if estimate.imu_silent:
            self._records.clear()
        else:
            self._records.append(_Record(estimate, values.copy()))

    def search(self, delay: float) -> Array | None:
        """Motion and coefficients that explain the gyro far better than `delay` does, if any."""
        records = list(self._records)
        if len(records) <= _REPLAYED or records[-1].estimate.time < self._searched + _PATIENCE:
            return None
        self._searched, replayed = records[-1].estimate.time, records[-1 - _REPLAYED :: _STRIDE]
        # Old coefficients misfit while the filter is still finding the lag, and a wrong delay
        # would make up for that. So the present delay is tried with the latest ones too.
        present = math.inf
        for record in (records[-1], records[0]):
            self._coefficients[:] = record.values[MOTION.size :]
            present = min(present, self._replay(replayed, delay)[0])
        turns = np.diff([each.estimate.gyro_integral for each in replayed], axis=0)
        needed = min(_BETTER * present, _UNEXPLAINED_MAX * _variance(turns))
        delays = np.arange(0.0, DELAY_MAX, RESOLUTION)
        misfits = [self._replay(replayed, each)[0] for each in delays.tolist()]
        best = float(delays[np.argmin(misfits)])
        if not (min(misfits) < needed and abs(best - delay) > RESOLUTION):
            return None
        _, motion = self._replay(replayed, best)
        self._records.clear()
        return np.append(motion, self._coefficients)

    def _replay(self, records: list[_Record], delay: float) -> tuple[float, Array]:
        """The squared misfit of roll and pitch, but for a steady torque's, and the last motion."""
        self._coefficients[_DELAY] = delay
        motion, misses = records[0].values[: MOTION.size].copy(), []
        for (last, _), (estimate, _) in pairwise(records):
            motion[_TURN] = 0.0
            after = self._rollout.run(motion, last.rotation, last.time, estimate.time)
            motion[:] = after[: MOTION.size]
            misses.append(estimate.gyro_integral - last.gyro_integral - motion[_TURN])
        return _variance(np.array(misses)), motion


def _variance(turns: Array) -> float:
    """Of roll and pitch. The first stretch still shows the commands before it."""
    return float(np.var(turns[1:], axis=0)[:2].sum())
