"""What the flight loop and the vehicles see of the log. `format.TOPICS` lists what is recorded."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array

_HORIZON_POINTS = 11


class Recorder(Protocol):
    def record(self, topic: str, time: float, /, **fields: Any) -> None:
        """Log a message about the instant `time`. Never blocks or raises; safe from any thread.

        Fields are numbers, text, None or arrays that nobody writes to afterwards. Any topic and
        any field may be recorded, whether the format names it or not.
        """


class NullRecorder:
    """Keeps nothing."""

    def record(self, topic: str, time: float, /, **fields: Any) -> None:
        pass


def record_signals(recorder: Recorder, time: float, signals: Mapping[Any, Any]) -> None:
    """Log a user's named values as `/signals`. They are copied, and none can raise."""
    if signals:
        recorder.record("/signals", time, **{str(name): _copy(signals[name]) for name in signals})


def record_horizon(recorder: Recorder, time: float, positions: Array) -> None:
    """Log a few of a plan's (n, 3) positions as `/horizon`, to the millimetre."""
    recorder.record("/horizon", time, position=positions[_spread(len(positions))].round(3))


@cache
def _spread(count: int) -> NDArray[np.int_]:
    return np.linspace(0, count - 1, min(count, _HORIZON_POINTS)).round().astype(int)


def _copy(value: Any) -> Any:
    if value is None or isinstance(value, str | bool | float):
        return value
    try:
        return np.array(value, dtype=float).tolist()
    except Exception:  # a user's object may fail in any way
        return math.nan
