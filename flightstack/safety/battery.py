"""Decides when the battery is too low to go on."""

import math

from flightstack.config.airframe import Airframe
from flightstack.safety.timer import Timer
from flightstack.vehicle import BatterySample

_REMAINING_MIN = 0.15
_LOW_TIME = 1.0  # s
_HOVER_SAG = 0.25  # V a cell, that a tired pack loses to the hover's current
_SAG_MAX = 0.7  # V a cell; a pack that sags more is collapsing
_POWER_MEMORY = 0.5  # s; a reading is filtered and late


class BatteryWatch:
    """The voltage limit is for hover. Under more thrust it gives way by the further sag."""

    def __init__(self, airframe: Airframe) -> None:
        self._battery, self._weight = airframe.battery, airframe.weight
        self._low = Timer()
        self._time, self._excess = -math.inf, 0.0  # the recent peak of power beyond the hover's
        self._sample: BatterySample | None = None
        self._limit = 0.0  # V, for that sample

    def complaint(
        self, time: float, sample: BatterySample | None, thrust: float, *, strict: bool
    ) -> str | None:
        """With `strict`, as when aerobatics is about to start, one low reading is enough."""
        excess = (max(thrust, 0.0) / self._weight) ** 1.5 - 1.0
        faded = self._excess * math.exp((self._time - time) / _POWER_MEMORY)
        self._time, self._excess = time, max(excess, faded)
        if sample is None:
            return None
        if sample.remaining is not None and sample.remaining < _REMAINING_MIN:
            return f"battery low: {sample.remaining:.0%} left"
        if sample is not self._sample:
            sag = min(_HOVER_SAG * self._excess, _SAG_MAX)
            self._sample = sample
            self._limit = self._battery.cells * (self._battery.low_cell_voltage - sag)
        if self._low.update(time, sample.voltage < self._limit) >= (0.0 if strict else _LOW_TIME):
            return f"battery low: {sample.voltage:.2f} V"
        return None
