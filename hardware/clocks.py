"""Our clock, and other computers' clocks read on it."""

import math
import time
from collections import deque

_WINDOW = 2.0  # s; two crystals part by 0.2 ms at most in this time
_SLEW = 0.05  # s per s, at which an offset in use follows its estimate
_JUMP = 0.05  # s, beyond which it follows at once


class Clock:
    """Seconds since the vehicle opened."""

    def __init__(self) -> None:
        self.origin = time.monotonic()

    def now(self) -> float:
        return time.monotonic() - self.origin


class RecentMinimum:
    """The least value of the last two seconds that had any."""

    def __init__(self) -> None:
        self._rising: deque[tuple[float, float]] = deque()

    def add(self, now: float, value: float) -> float:
        rising = self._rising
        while rising and rising[-1][1] >= value:
            rising.pop()
        rising.append((now, value))
        while rising[0][0] < now - _WINDOW:
            rising.popleft()
        return rising[0][1]


class Offset:
    """Our time less theirs. It moves smoothly, so that their stamps keep order and spacing."""

    def __init__(self) -> None:
        self.seconds: float | None = None
        self._updated = 0.0

    def follow(self, now: float, estimate: float) -> float:
        if self.seconds is None or abs(estimate - self.seconds) > _JUMP:
            self.seconds = estimate
        else:
            limit = _SLEW * (now - self._updated)
            self.seconds += min(max(estimate - self.seconds, -limit), limit)
        self._updated = now
        return self.seconds


class OneWayClock:
    """A sender that cannot be asked the time: its quickest packet is taken to have no delay."""

    def __init__(self) -> None:
        self._quickest, self._offset = RecentMinimum(), Offset()

    def offset(self, sent: float, arrival: float) -> float:
        return self._offset.follow(arrival, self._quickest.add(arrival, arrival - sent))


class TwoWayClock:
    """A peer that answers pings. The quickest trips out and back are taken to be equally long.

    They need not belong to the same ping, so jitter matters less than in the best round trip.
    """

    def __init__(self) -> None:
        self.offset = Offset()
        self.last_answer = -math.inf
        self.round_trips: deque[float] = deque(maxlen=100)
        self._out, self._back = RecentMinimum(), RecentMinimum()

    def add(self, asked: float, their_time: float, arrival: float) -> None:
        out, back = their_time - asked, arrival - their_time
        least_out, least_back = self._out.add(arrival, out), self._back.add(arrival, back)
        if least_out + least_back < -0.001:  # no one offset fits both: their clock has jumped
            self._out, self._back = RecentMinimum(), RecentMinimum()
            least_out, least_back = self._out.add(arrival, out), self._back.add(arrival, back)
        self.offset.follow(arrival, 0.5 * (least_back - least_out))
        self.round_trips.append(arrival - asked)
        self.last_answer = arrival
