"""A lithium-polymer pack: an open-circuit voltage that falls with charge, behind a resistance."""

import math

import numpy as np

from flightstack.config.airframe import Battery

from .ticks import TICK

# Assumed: the usual discharge curve of one cell, with its collapse past empty.
_CHARGE = (-0.02, 0.0, 0.05, 0.1, 0.2, 0.5, 0.8, 1.0)
_CELL_VOLTAGE = (1.0, 3.1, 3.45, 3.65, 3.73, 3.84, 4.02, 4.2)
_TABLE_STEP = 0.0005  # of the charge, between look-ups


class Pack:
    def __init__(self, battery: Battery, charge: float, drain_scale: float) -> None:
        self._battery = battery
        self._drain = drain_scale * TICK / (3600.0 * battery.capacity)  # charge per ampere-tick
        self.set_charge(charge)
        self.voltage, self.current = self._open_voltage, 0.0

    def set_charge(self, charge: float) -> None:
        self.charge, self._next_look_up = charge, charge - _TABLE_STEP
        self._open_voltage = self._battery.cells * float(np.interp(charge, _CHARGE, _CELL_VOLTAGE))

    def draw(self, power: float) -> None:
        """Deliver `power` watts for one tick."""
        # V = V₀ − R·P/V. Beyond the most that the pack can give, the voltage stays at V₀/2.
        half = 0.5 * self._open_voltage
        room = half * half - self._battery.resistance * power
        self.voltage = half + math.sqrt(room) if room > 0.0 else half
        self.current = power / self.voltage
        self.charge -= self._drain * self.current
        if self.charge < self._next_look_up:
            self.set_charge(self.charge)
