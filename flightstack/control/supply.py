"""Learns how far the battery sags, since its reports come too late for a burst of thrust."""

import math

import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.vehicle import BatterySample

_AIR_DENSITY = 1.2  # kg/m³
_EFFICIENCY = 0.5  # the ideal power of the rotors over the electrical power
_NOISE = 0.003  # of a report, over the reference voltage
_MISFIT = 0.3  # of the sag, away from hover: reports are filtered, and the power law is rough
_DISCHARGE = 0.002  # of the reference voltage, per √s
_CREDIBLE = (0.7, 1.3)  # of the reference voltage, as far as `Airframe.full_thrust` follows it


class Supply:
    """A Kalman filter of voltage = open_voltage − sag · power, over the reference voltage.

    The power is the mean of the rotors' cubed speeds, 1 at hover.
    """

    def __init__(self, airframe: Airframe) -> None:
        self.voltage: float | None = None  # V, the last report, by which thrust becomes throttle
        self.full_thrust = airframe.thrust_max  # N, that then becomes full throttle
        self.open_voltage, self.sag = 1.0, 0.0
        self._airframe = airframe
        self._reference = airframe.thrust_curve.reference_voltage
        disc = 4.0 * math.pi * airframe.rotor_radius**2
        power = airframe.weight**1.5 / (_EFFICIENCY * math.sqrt(2.0 * _AIR_DENSITY * disc))
        expected = airframe.battery.resistance * power / self._reference**2
        self._covariance = np.diag([1.0, (0.02 + 2.0 * expected) ** 2])
        self._time: float | None = None

    def is_new(self, sample: BatterySample) -> bool:
        return sample.time != self._time

    def observe(self, sample: BatterySample, power: float) -> None:
        if not math.isfinite(sample.voltage):
            return
        last, self.voltage, self._time = self._time, sample.voltage, sample.time
        self.full_thrust = self._airframe.full_thrust(sample.voltage)
        ratio = sample.voltage / self._reference
        if not _CREDIBLE[0] < ratio < _CREDIBLE[1]:
            if last is None:  # the file is for another pack, so all that is known is the thrust
                self.open_voltage = min(max(ratio, _CREDIBLE[0]), _CREDIBLE[1])
            return
        covariance, row = self._covariance, np.array([1.0, -power])
        covariance[0, 0] += _DISCHARGE**2 * (0.0 if last is None else abs(sample.time - last))
        noise = _NOISE**2 + (_MISFIT * self.sag * (power - 1.0)) ** 2
        miss = ratio - self.open_voltage + self.sag * power
        if miss**2 > 25.0 * (row @ covariance @ row + noise):  # a cell has failed, say
            covariance[0, 0] += miss**2
        cross = covariance @ row
        gain = cross / (row @ cross + noise)
        covariance -= np.outer(gain, cross)
        self.open_voltage += float(gain[0] * miss)
        self.sag = max(self.sag + float(gain[1] * miss), 0.0)
