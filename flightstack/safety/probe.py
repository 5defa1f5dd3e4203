"""The test that comes before the motors are stopped: lower the thrust, and see whether it falls."""

import math
from enum import Enum, auto

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY
from flightstack.safety.vibration import noise_density
from flightstack.vehicle import Command

_FIRST_SHARE, _LAST_SHARE = 0.55, 0.05  # of the hover thrust
_RAMP_TIME = 0.3  # s from the one to the other
_STEERING_TIME = 0.2  # s; in free flight a probe is over by then
DURATION_MAX = 1.5  # s
_LIFT_MAX = 0.8 * GRAVITY
_BORNE_MIN = 0.85 * GRAVITY
_AVERAGING_TIME = 0.08  # s
_FALL_SHARE = 0.2  # of the fall of a free vehicle
_STRAY_SHARE = 0.25  # of the same, for speed that is gained upwards or sideways


class Finding(Enum):
    CARRIED = auto()
    FREE = auto()


class Probe:
    """Compares two speeds: that which a free vehicle would have gained, and that which it has.

    Both are integrals, so vibration averages out, and it dies away with the thrust.
    """

    def __init__(self, *, proof: float, tolerance: float, steering: bool) -> None:
        """Carried is proved once a free vehicle would fall at `proof` m/s. It may bounce or sag
        by `tolerance` m/s.
        """
        self._proof, self._tolerance, self._steering = proof, tolerance, steering
        self.elapsed = 0.0  # s
        self._begin_again()

    def restrain(self, command: Command, hover_thrust: float) -> Command:
        """On the ground a rate command would tip it over, and in air mode it raises the thrust."""
        ramp = min(self.elapsed / _RAMP_TIME, 1.0)
        share = _FIRST_SHARE + ramp * (_LAST_SHARE - _FIRST_SHARE)
        steering = self._steering and self.elapsed < _STEERING_TIME
        rates = command.body_rates if steering else np.zeros(3)
        return Command(min(command.thrust, share * hover_thrust), rates)

    def update(
        self, step: float, force: Array, expected: Array, rotation: Array | None, vibration: float
    ) -> Finding | None:
        """The measured and the modelled specific force are in body axes.

        Without a `rotation`, up is wherever the measured force has pointed.
        """
        self.elapsed += step
        if self.elapsed > DURATION_MAX:
            return Finding.FREE
        lift = abs(expected[2]) if rotation is None else rotation[2] @ expected
        if lift > _LIFT_MAX:  # the motors are slow, and until they follow nothing can be told
            self._begin_again()
            return None
        self._duration += step
        self._free_fall += step * (GRAVITY - lift)
        self._variance += noise_density(vibration) * step
        self._gained += step * (force if rotation is None else rotation @ force)
        x, y, z = (0.0, 0.0, math.hypot(*self._gained)) if rotation is None else self._gained
        upwards = math.hypot(*force) if rotation is None else rotation[2] @ force
        self._borne += (upwards - self._borne) * -math.expm1(-step / _AVERAGING_TIME)
        fall, noise = GRAVITY * self._duration - z, math.sqrt(self._variance)
        if fall > self._tolerance + _FALL_SHARE * self._free_fall + 1.5 * noise:
            return Finding.FREE
        if math.hypot(x, y, fall) > self._tolerance + _STRAY_SHARE * self._free_fall + 3.0 * noise:
            self._begin_again()  # a push or an impact could hide a fall
        # An updraught bears part of the weight; only something solid bears it all.
        borne = self._borne > _BORNE_MIN
        return Finding.CARRIED if borne and self._free_fall > self._proof + 4.0 * noise else None

    def _begin_again(self) -> None:
        self._duration = self._free_fall = self._variance = 0.0
        self._borne = 0.5 * GRAVITY  # m/s², the recent upward force
        self._gained = np.zeros(3)  # m/s, the specific force's integral
