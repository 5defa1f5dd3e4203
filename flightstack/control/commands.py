"""The commands that have been sent, as a signal in time."""

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.control.model import clip
from flightstack.lie.symbolic import Expression

_KEPT = 56  # commands: the longest delay that is believed, and what a search for it replays
_LONG_AGO = -1e12  # s


class CommandHistory:
    """Each command stands until the next, and the last for ever. Kernels read `rows` in place."""

    def __init__(self) -> None:
        self.rows = np.zeros((_KEPT, 5))  # time sent, throttle and body rates; the oldest first
        self.rows[:, 0] = _LONG_AGO

    def add(self, time: float, throttle: float, body_rates: Array) -> None:
        self.rows[:-1] = self.rows[1:]
        self.rows[-1] = (time, throttle, *body_rates.tolist())


def history_symbol() -> Expression:
    """Stands for `CommandHistory.rows`."""
    return ca.SX.sym("history", 5, _KEPT)


def mean_command(history: Expression, begin: Expression, span: Expression) -> Expression:
    """Throttle and body rates, over a span of the sender's time."""
    edges = ca.horzcat(0, clip((history[0, 1:] - begin) / span, 0, 1), 1)
    return history[1:, :] @ ca.diff(edges.T)
