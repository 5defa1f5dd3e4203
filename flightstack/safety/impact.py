"""Finds impacts in the IMU's samples: steps that neither the motors nor their vibration make."""

import math
from collections import deque
from collections.abc import Sequence

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.estimation import Estimate
from flightstack.vehicle import ImuSample

_SHOCK = 6.0 * GRAVITY  # beyond full thrust
_JOLT = 3.0  # rad/s, beyond what full torque does
_DEVIATIONS = 8.0  # of the vibration, which may double before its estimate has followed
_GAP = 0.015  # s; samples further apart have lost some between them


class ImpactDetector:
    def __init__(self, airframe: Airframe) -> None:
        self._load_max = airframe.thrust_max / airframe.mass
        torque = 2.0 * airframe.motor_force_max * max(airframe.levers[:2])
        self._spin_max = 1.5 * torque / min(airframe.inertia)  # rad/s², with all axes at once
        self._samples: deque[ImuSample] = deque(maxlen=4)

    def update(self, samples: Sequence[ImuSample], estimate: Estimate) -> bool:
        """Whether these samples show an impact. One corrupt sample among them does not."""
        struck = False
        for sample in samples:
            self._samples.append(sample)
            if len(self._samples) == 4:
                struck = struck or self._is_shock(estimate) or self._is_jolt(estimate)
        return struck

    def _is_shock(self, estimate: Estimate) -> bool:
        limit = self._load_max + _SHOCK + _DEVIATIONS * estimate.accelerometer_vibration
        return all(math.hypot(*self._samples[i].accelerometer.tolist()) > limit for i in (2, 3))

    def _is_jolt(self, estimate: Estimate) -> bool:
        """The two newest samples differ from the two before, each from each."""
        noise = _JOLT + _DEVIATIONS * estimate.gyro_vibration
        first, before, after, last = self._samples
        interval = after.time - before.time
        limit = noise + self._spin_max * interval
        return interval < _GAP and all(
            math.dist(old.gyro.tolist(), new.gyro.tolist()) > limit
            for old, new in ((before, after), (before, last), (first, after))
        )
