"""The commands that have been sent, as a signal in time."""

import numpy as np

from flightstack.arrays import Array

_KEPT = 64  # commands; over twice the longest delay that is believed
_LONG_AGO = -1e12  # s


class CommandHistory:
    """Throttle and body rates. Each command stands until the next, and the last for ever."""

    def __init__(self) -> None:
        self._times = np.full(_KEPT + 1, _LONG_AGO)
        self._times[-1] = -_LONG_AGO
        self._commands = np.zeros((_KEPT, 4))

    def add(self, time: float, throttle: float, body_rates: Array) -> None:
        times, commands = self._times, self._commands
        times[1:-2], commands[:-1] = times[2:-1], commands[1:]
        times[-2], commands[-1, 0], commands[-1, 1:] = time, throttle, body_rates

    def means(self, begins: Array, ends: Array) -> Array:
        """(n, 4), over each of n spans of the sender's time."""
        edges = np.minimum(np.maximum(self._times, begins[:, None]), ends[:, None])
        return (edges[:, 1:] - edges[:, :-1]).dot(self._commands) / (ends - begins)[:, None]
