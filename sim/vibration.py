"""The rotors' tones, as the IMU feels them.

An unbalanced rotor shakes the frame once a turn, and so gives it a small angle and velocity that
come and go. A sample is the change of those over its interval. Tones therefore alias, as on a real
autopilot, but never add up to a drift.
"""

import math

import numpy as np

from flightstack.arrays import ZERO, Four, Three

from .ticks import IMU_PERIOD, IMU_TICKS, TICK

# All assumed.
_TONAL_SHARE = 0.5  # of the vibration's power at hover; the rest is white
_PROPELLER_SPREAD = 0.01  # deviation of the speed at which a propeller gives a force
_GAIN_MIN = 0.5  # tones that a sample's mean all but cancels at hover are not made up for


class Tones:
    """Scaled so that tones and `white_share` of white noise give a sample the deviation 1."""

    def __init__(self, hover_speed: float, random: np.random.Generator) -> None:
        speeds = hover_speed * (1.0 + _PROPELLER_SPREAD * random.standard_normal(4))
        self._turns = tuple((TICK * speeds).tolist())  # rad in a tick, at hover
        self._phases = tuple(random.uniform(0.0, math.tau, 4).tolist())
        # Over an interval, a sine changes by 2·sin(half its phase) times its amplitude.
        gain = math.sqrt(np.mean(np.sin(0.5 * IMU_PERIOD * speeds) ** 2))
        tonal = math.sqrt(_TONAL_SHARE) * min(gain / _GAIN_MIN, 1.0)
        self.white_share = math.sqrt(1.0 - tonal * tonal)
        self._amplitude = tonal / (math.sqrt(8.0) * max(gain, 1e-9))
        self._angle = self._velocity = ZERO

    def rates(self, speeds: Four) -> Three:
        """Advance one tick, and give the tones on the gyro in it."""
        (a, b, c, d), (ta, tb, tc, td), (pa, pb, pc, pd) = speeds, self._turns, self._phases
        pa, pb, pc, pd = self._phases = pa + ta * a, pb + tb * b, pc + tc * c, pd + td * d
        a, b, c, d = a * math.sin(pa), b * math.sin(pb), c * math.sin(pc), d * math.sin(pd)
        (x0, y0, z0), scale = self._angle, IMU_TICKS * self._amplitude
        x, y, z = self._angle = c + d - a - b, b + c - a - d, b + d - a - c
        return scale * (x - x0), scale * (y - y0), scale * (z - z0)

    def force(self, speeds: Four) -> Three:
        """The tones on the accelerometer since the last call, one sample ago."""
        (a, b, c, d), (pa, pb, pc, pd) = speeds, self._phases
        a, b, c, d = a * math.cos(pa), b * math.cos(pb), c * math.cos(pc), d * math.cos(pd)
        (x0, y0, z0), scale = self._velocity, self._amplitude
        x, y, z = self._velocity = a + b - c - d, a + d - b - c, a + b + c + d
        return scale * (x - x0), scale * (y - y0), scale * (z - z0)
