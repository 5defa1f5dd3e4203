"""Keeps the flight's place in its schedule, and logs the steps and the reference as they pass."""

from flightstack.config.control import CONTROL_PERIOD
from flightstack.control.controller import Reference
from flightstack.control.horizon import WINDOW
from flightstack.flight.flight_logger import FlightLogger
from flightstack.planning.schedule import Schedule

_REPORT_TICKS = 6000  # between two lines of progress
_AEROBATICS_NOTICE = 10  # ticks


class ReferenceSampler:
    def __init__(self, schedule: Schedule, logger: FlightLogger) -> None:
        self.schedule, self._logger, self._start = schedule, logger, 0.0
        self.tick, self.leg, self.window = -1, schedule.legs[0], schedule.window(0, WINDOW)
        self._takeoff_height = float(self.window.position[0, 2])
        self._announced = -1

    def begin(self, time: float) -> None:
        """`time` is that of the schedule's first sample, on the vehicle's clock."""
        self._start = time

    @property
    def reference(self) -> Reference:
        return Reference(self.window, self.near_floor, self.leg.unplanned)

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
        return self.leg is self.schedule.legs[-1]

    @property
    def near_floor(self) -> bool:
        """Whether the window reaches into the take-off or the landing."""
        return self.leg.touches_ground or self.tick + WINDOW > self.schedule.legs[-1].begin

    @property
    def aerobatics_ahead(self) -> bool:
        """Whether an aerobatic step is about to start. A run of setpoints counts as one."""
        coming = self.schedule.legs[self.schedule.leg_index(self.tick + _AEROBATICS_NOTICE)]
        return coming is not self.leg and coming.aerobatic and not self.leg.unplanned

    def advance(self, time: float) -> None:
        """Go to the sample nearest to `time`, logging any that a late tick has skipped too."""
        schedule, logger = self.schedule, self._logger
        for tick in range(self.tick + 1, max(round((time - self._start) / CONTROL_PERIOD), 0) + 1):
            index = schedule.leg_index(tick)
            self.tick, self.leg = tick, schedule.legs[index]
            self.window = window = schedule.window(tick, WINDOW)
            if index != self._announced:
                self._announced = index
                logger.event(self.time, "step", self.leg.step.do, index=index)
            elif tick % _REPORT_TICKS == 0:
                logger.say(self.time, f"{tick / schedule.length:.0%} of the mission flown")
            if tick <= schedule.length:
                logger.reference(
                    self.time,
                    window.position[0],
                    window.velocity[0],
                    window.rotation[0],
                    window.body_rates[0],
                    float(window.motor_forces[0].sum()),
                )
