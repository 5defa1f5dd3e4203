"""The 100 Hz ticks, on the vehicle's clock."""

from collections.abc import Callable

from flightstack.config.control import CONTROL_PERIOD
from flightstack.vehicle import Vehicle


class TickClock:
    def __init__(self, vehicle: Vehicle) -> None:
        self.between_ticks: Callable[[], None] = lambda: None  # called before each wait
        self._vehicle, self._ticks = vehicle, 0

    @property
    def next_tick(self) -> float:
        return (self._ticks + 1) * CONTROL_PERIOD

    def wait_for_tick(self) -> float:
        """Wait for the next multiple of the period, and return the time. Missed ones are lost."""
        self.between_ticks()
        self._ticks = max(self._ticks + 1, round(self._vehicle.now() / CONTROL_PERIOD))
        self._vehicle.wait_until(self._ticks * CONTROL_PERIOD)
        return self._vehicle.now()
