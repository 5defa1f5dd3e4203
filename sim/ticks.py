"""What the 1 kHz path is made of: its step, plain floats, noise in blocks, and delay lines."""

from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from flightstack.arrays import Four

TICK_RATE = 1000  # Hz, of the forces, the motors and the rate loop
TICK = 1.0 / TICK_RATE
IMU_TICKS = 4  # in one sample: 250 Hz
IMU_PERIOD = IMU_TICKS * TICK

MOTORS_OFF: Four = (0.0, 0.0, 0.0, 0.0)

Item = TypeVar("Item")


def normal_rows(random: np.random.Generator, width: int) -> Iterator[list[float]]:
    """Endless rows of standard normal numbers."""
    while True:
        # Small blocks, so that drawing one does not disturb a real-time server.
        yield from random.standard_normal((256, width)).tolist()


def jitter(random: np.random.Generator, deviation: float, limit: float) -> float:
    """A normal number, cut off on both sides so that its mean stays zero."""
    return min(max(deviation * random.standard_normal(), -limit), limit)


class DelayLine(Generic[Item]):
    """Items in transit, which leave in the order in which they entered."""

    def __init__(self) -> None:
        self.waiting: deque[tuple[float, Item]] = deque()

    def put(self, arrival: float, item: Item) -> None:
        self.waiting.append((arrival, item))

    def take(self, now: float) -> list[Item]:
        """Remove and return what has arrived."""
        waiting, arrived = self.waiting, []
        while waiting and waiting[0][0] <= now + 1e-9:
            arrived.append(waiting.popleft()[1])
        return arrived
