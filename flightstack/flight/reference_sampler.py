"""Keeps the flight's place in its schedule, and logs the steps and the reference as they pass."""

import math
from typing import Any

import numpy as np

from flightstack.config.control import CONTROL_PERIOD
from flightstack.control.controller import Reference
from flightstack.control.horizon import WINDOW
from flightstack.flight.flight_logger import FlightLogger
from flightstack.lie import so3
from flightstack.planning.schedule import Leg, Schedule
from flightstack.planning.steps import Land
from flightstack.reference.samples import Samples

_REPORT_TICKS = 6000  # between two lines of progress
AEROBATICS_NOTICE = 10  # ticks


class ReferenceSampler:
    """In a live flight the schedule grows and forgets, and ends in a hover until it has landed."""

    def __init__(self, schedule: Schedule, logger: FlightLogger) -> None:
        self.schedule, self._logger, self._start = schedule, logger, 0.0
        self.tick, self.leg, self.window = -1, schedule.legs[0], schedule.window(0, WINDOW)
        self._takeoff_height = float(self.window.position[0, 2])
        # While set, from the start, the schedule stands still at the top of the take-off.
        self.waiting = False
        self._top, self._holding = self.leg.end - 1, not self._leg_at(self.leg.end).flowing
        self._offset = 0.0  # s, from `time` to the instant that was asked for
        self._index, self._announced = -1, -1  # of the step, and the tick at which it began

    def begin(self, time: float) -> None:
        """`time` is that of the schedule's first sample, on the vehicle's clock."""
        self._start = time

    def align(self, time: float) -> None:
        """Shift the schedule by under half a period, so that one of its samples falls on `time`."""
        self._start += math.remainder(time - self._start, CONTROL_PERIOD)

    @property
    def reference(self) -> Reference:
        """From the very instant that `advance` was given: at 15 m/s a millisecond is 1.5 cm."""
        leg = self.leg
        window = _shifted(self.window, self._offset) if abs(self._offset) > 1e-5 else self.window
        return Reference(window, self.near_floor, leg.unplanned, (), leg.touches_ground)

    @property
    def ground(self) -> float:
        """m, world z of the vehicle at rest: where it took off, and later where it lands."""
        return self._takeoff_height if self.leg.begin == 0 else self.schedule.ground

    @property
    def time(self) -> float:
        """The instant at which `window` starts."""
        return self._start + self.tick * CONTROL_PERIOD

    @property
    def overdue(self) -> float:
        return max(self.tick - self.schedule.length, 0) * CONTROL_PERIOD

    @property
    def final_step(self) -> bool:
        return isinstance(self.leg.step, Land)

    @property
    def near_floor(self) -> bool:
        """Whether the window reaches into the take-off or the landing."""
        return self.leg.touches_ground or self._leg_at(self.tick + WINDOW - 1).touches_ground

    @property
    def aerobatics_ahead(self) -> bool:
        """Whether an aerobatic step is about to start. A run of setpoints counts as one."""
        if self._holding and self.waiting:
            return False
        coming = self._leg_at(self.tick + AEROBATICS_NOTICE)
        return coming.begin > self.leg.begin and coming.aerobatic and not self.leg.unplanned

    def advance(self, time: float) -> None:
        """Go to the sample nearest to `time`, logging any that a late tick has skipped too."""
        due = max(round((time - self._start) / CONTROL_PERIOD), 0)
        if self._holding and due > self._top:
            self._start += (due - self._top) * CONTROL_PERIOD
            due, self.tick = self._top, min(self.tick, self._top - 1)
        for tick in range(self.tick + 1, due + 1):
            self.tick, self.leg, self.window = tick, self._leg_at(tick), self._window_at(tick)
            if self._holding:
                self.window = self.window[np.minimum(np.arange(WINDOW), self._top + 1 - tick)]
            if self.leg.begin != self._announced:
                self._announced = self.leg.begin
                self._announce()
            elif tick % _REPORT_TICKS == 0:
                self._report_progress()
            if tick <= self.schedule.length:
                self._log_reference()
        self._offset = time - self.time
        # It lasts one tick longer than asked, in which the guard hears of aerobatics ahead.
        self._holding &= self.waiting

    def _log_reference(self) -> None:
        window = self.window
        self._logger.reference(
            self.time,
            window.position[0],
            window.velocity[0],
            window.rotation[0],
            window.body_rates[0],
            float(window.motor_forces[0].sum()),
        )

    def _leg_at(self, tick: int) -> Leg:
        return self.schedule.legs[self.schedule.leg_index(tick)]

    def _window_at(self, tick: int) -> Samples:
        return self.schedule.window(tick, WINDOW)

    def _announce(self, **fields: Any) -> None:
        step, self._index = self.leg.step, self._index + 1
        name = self.leg.name.partition("#")[0] or step.do  # the log's reader numbers repeats
        self._logger.event(self.time, "step", name, index=self._index, do=step.do, **fields)

    def _report_progress(self) -> None:
        self._logger.say(self.time, f"{self.tick / self.schedule.length:.0%} of the mission flown")


def _shifted(window: Samples, seconds: float) -> Samples:
    """The same motion, seen a fraction of a period later."""
    rows = np.concatenate([window.velocity, window.body_rates, window.motor_forces], axis=1)
    rows[:-1] += seconds / CONTROL_PERIOD * (rows[1:] - rows[:-1])
    velocity, body_rates, forces = rows[:, :3], rows[:, 3:6], rows[:, 6:]
    position = window.position + 0.5 * seconds * (window.velocity + velocity)
    rotation = window.rotation @ so3.exp_many(seconds * window.body_rates)
    return Samples(position, velocity, rotation, body_rates, forces)
