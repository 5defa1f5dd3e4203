"""Decides when the battery is too low to go on."""

from flightstack.config.airframe import Battery
from flightstack.safety.timer import Timer
from flightstack.vehicle import BatterySample

_REMAINING_MIN = 0.15
_SAG_TIME = 1.0  # s; the voltage dips for less than this in a flip


class BatteryWatch:
    def __init__(self, battery: Battery) -> None:
        self._low_voltage = battery.cells * battery.low_cell_voltage
        self._low = Timer()

    def complaint(self, time: float, sample: BatterySample | None, *, strict: bool) -> str | None:
        """With `strict`, as when aerobatics is about to start, one low reading is enough."""
        if sample is None:
            return None
        if sample.remaining is not None and sample.remaining < _REMAINING_MIN:
            return f"battery low: {sample.remaining:.0%} left"
        if self._low.update(time, sample.voltage < self._low_voltage) >= (
            0 if strict else _SAG_TIME
        ):
            return f"battery low: {sample.voltage:.2f} V"
        return None
