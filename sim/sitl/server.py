"""The real-time loop: one thread that keeps the world abreast of the wall clock."""

import logging
import select
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from flightstack.arrays import Four

from ..ticks import IMU_PERIOD, IMU_TICKS, TICK
from ..world import World
from .link import Link
from .motive import Motive
from .protocol import Message

_CATCH_UP_TICKS = 40  # at most, between looks at the sockets
_LAG_WORTH_TELLING = 0.1  # s

_logger = logging.getLogger(__name__)


class Readable(Protocol):
    def fileno(self) -> int: ...


class Firmware(Protocol):
    """What runs on the flight controller: the stand-in, or real PX4."""

    @property
    def ready(self) -> bool:
        """Whether it has booted."""

    @property
    def sockets(self) -> Sequence[Readable]:
        """Its own, on which the server wakes."""

    def listen(self, now: float) -> bool:
        """Read those sockets, and say whether the world may go on."""

    def receive(self, message: Message, now: float) -> None: ...

    def throttles(self) -> Four:
        """For the next tick."""

    def sense(self, now: float) -> bool:
        """Take the world's new IMU report, and say whether the world may go on."""

    def take_over(self) -> None:
        """The pilot switches to Position mode, with the sticks centred."""


@dataclass
class Signals:
    """What signal handlers ask of the server."""

    stop: bool = False
    pilot: bool = False


class Server:
    def __init__(self, world: World, link: Link, motive: Motive, firmware: Firmware) -> None:
        self._world, self._link, self._motive, self._firmware = world, link, motive, firmware
        self._lines = (link.uplink, link.downlink, motive.captured, motive.sent)
        self._start = time.monotonic()
        self._worst_lag = 0.0  # s, of the present spell

    def now(self) -> float:
        return time.monotonic() - self._start

    def serve(self, signals: Signals, on_ready: Callable[[], None], pilot_at: float | None) -> None:
        """Until told to stop. The pilot takes over `pilot_at` seconds after arming."""
        world, firmware, announced = self._world, self._firmware, False
        while not signals.stop:
            self._wait(free=self.advance())
            self._watch_lag()
            if not announced and firmware.ready:
                announced = True
                on_ready()
            if pilot_at is not None and world.time >= world.faults.start_time + pilot_at:
                signals.pilot, pilot_at = True, None
            if signals.pilot:
                signals.pilot = False
                world.note("pilot", "takeover")
                firmware.take_over()

    def advance(self) -> bool:
        """Do all that is due, and say whether the firmware lets the world go on."""
        world, link, motive, firmware = self._world, self._link, self._motive, self._firmware
        now = self.now()
        link.listen(now)
        motive.listen(now)
        free = firmware.listen(now)
        for _ in range(_CATCH_UP_TICKS):
            if not free or world.time + TICK > now:
                break
            for setpoint in link.setpoints.take(world.time):
                firmware.receive(setpoint, world.time)
            world.step(firmware.throttles())
            if world.pose is not None:
                motive.capture(world.pose)
            if world.imu_report is not None:
                free = firmware.sense(now)
        for message in link.uplink.take(now):
            firmware.receive(message, self.now())
        now = self.now()
        link.flush(now)
        motive.flush(now)
        return free

    def _watch_lag(self) -> None:
        """A flight that a stalled server upsets should not be blamed on the client."""
        lag = self.now() - self._world.time
        self._worst_lag = max(self._worst_lag, lag)
        if lag < 2.0 * IMU_PERIOD:
            if self._worst_lag > _LAG_WORTH_TELLING:
                text = f"fell {self._worst_lag:.2f} s behind real time"
                self._world.note("lag", text)
                _logger.warning("At %.1f s the simulation %s.", self._world.time, text)
            self._worst_lag = 0.0

    def _wait(self, *, free: bool) -> None:
        """Nothing outside can tell the world's state between IMU reports, so sleep through."""
        now, next_report = self.now(), (self._world.ticks // IMU_TICKS + 1) * IMU_PERIOD
        times = [line.waiting[0][0] for line in self._lines if line.waiting]
        wake = min([next_report if free else now + TICK, *times])
        sockets = [self._link.port, self._motive.port, *self._firmware.sockets]
        select.select(sockets, [], [], max(wake - now, 0.0))
