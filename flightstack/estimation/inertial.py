"""The recent IMU samples, and dead reckoning through them.

Samples are joined by straight lines. This runs several times a tick, so it works on Python floats.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from flightstack.arrays import ZERO, Three
from flightstack.config.airframe import GRAVITY
from flightstack.config.estimator import EstimatorSettings

Six = tuple[float, float, float, float, float, float]  # gyro, then accelerometer

_STEP_MAX = 0.0125  # s. Samples further apart than this have lost some between them.
# How fast the unseen rates and specific force may stray, and how long they keep straying.
_ANGULAR_ACCELERATION = 100.0  # rad/s²
_JERK = 300.0  # m/s³
_STRAY_TIME = 0.06  # s
_CLIPPED_SHARE = 0.97  # of a sensor's range
_CLIPPED_RATE_DENSITY = 2.0  # rad²/s
# Motors cannot change the specific force by this much in one sample; an impact can. Its peak is
# clipped before the autopilot averages it, so the velocity change is unknown.
_SHOCK = 20.0  # m/s², beyond what vibration does
_VIBRATION_PEAK = 2.5  # the largest change between samples that it makes, over the RMS change
_SHOCK_SPEED = 0.05  # m/s of doubt per m/s² beyond that
_SHOCK_SPEED_MAX = 3.0  # m/s
_JOLT = 8.0  # rad/s in one sample, likewise
_VIBRATION_MEMORY = 0.05  # s
_STILL_VIBRATION = 0.15  # m/s², per axis; turning rotors shake a frame more
_STILL_RATE = 0.1  # rad/s


class Motion(NamedTuple):
    time: float
    position: Three  # m, world
    velocity: Three  # m/s, world
    quaternion_wxyz: tuple[float, float, float, float]


class Stretch(NamedTuple):
    """A short time over which the IMU's reading is taken as constant."""

    end: float
    reading: Six
    rate_density: float  # rad²/s: the attitude variance gained per second
    force_density: float  # m²/s³: likewise for velocity


class ImuHistory:
    def __init__(
        self, settings: EstimatorSettings, gyro_range: float, accelerometer_range: float
    ) -> None:
        self.times: list[float] = []
        self._readings: list[Six] = []
        self._densities: list[tuple[float, float]] = []  # of the interval that each sample ends
        self._held: Six = (0.0,) * 6  # stands in for the samples after the newest
        self.force_variance = 0.0  # (m/s²)², of one sample's vibration along one axis
        self.rate_variance = 0.0  # (rad/s)², likewise
        self._rate_change = ZERO  # rad/s, between the last two samples
        self.gyro_integral = ZERO  # rad, up to the newest sample
        self.still_for = 0.0  # s, that the vehicle has neither turned nor shaken
        self._settings = settings
        self._gyro_range, self._accelerometer_range = gyro_range, accelerometer_range

    def append(self, time: float, reading: Six) -> bool:
        """Add a finite sample that is newer than all the others. False if it is corrupt."""
        rate_share = max(map(abs, reading[:3])) / self._gyro_range
        force_share = max(map(abs, reading[3:])) / self._accelerometer_range
        if max(rate_share, force_share) > 1.5:
            return False
        interval = time - self.times[-1] if self.times else _STEP_MAX
        last = self._readings[-1] if self.times else reading
        excess = self._measure_vibration(last, reading, interval)
        (p, q, r), half = self.gyro_integral, 0.5 * interval
        self.gyro_integral = (
            p + half * (last[0] + reading[0]),
            q + half * (last[1] + reading[1]),
            r + half * (last[2] + reading[2]),
        )

        rate_density, force_density = self._noise(reading, interval)
        force_density += self.force_variance * min(interval, _STEP_MAX)
        rate_density = max(rate_density, self.rate_variance * min(interval, _STEP_MAX))
        shock = min(_SHOCK_SPEED * excess, _SHOCK_SPEED_MAX)
        if force_share > _CLIPPED_SHARE:
            shock = _SHOCK_SPEED_MAX
        force_density += shock**2 / max(interval, 1e-4)
        if rate_share > _CLIPPED_SHARE or math.hypot(*self._rate_change) > _JOLT:
            rate_density += _CLIPPED_RATE_DENSITY
        still = self.force_variance < _STILL_VIBRATION**2 and math.hypot(*reading[:3]) < _STILL_RATE
        self.still_for = self.still_for + min(interval, _STEP_MAX) if still else 0.0
        self.times.append(time)
        self._readings.append(reading)
        self._densities.append((rate_density, force_density))
        self._held = reading
        return True

    @property
    def force_density(self) -> float:
        """m²/s³, the velocity variance gained per second at the newest sample."""
        return self._densities[-1][1]

    def hold_rates(self, rates: Three) -> None:
        """Replace the gyro reading that is held while the IMU is silent."""
        self._held = (*rates, *self._held[3:])

    def forget_before(self, time: float) -> None:
        count = bisect_right(self.times, time) - 1
        if count > 0:
            del self.times[:count], self._readings[:count], self._densities[:count]

    def reading_at(self, time: float) -> Six:
        index = bisect_right(self.times, time)
        if index == len(self.times):
            return self._held
        if index == 0:
            return self._readings[0]
        before = self.times[index - 1]
        share = (time - before) / (self.times[index] - before)
        keep = 1.0 - share
        p0, q0, r0, x0, y0, z0 = self._readings[index - 1]
        p1, q1, r1, x1, y1, z1 = self._readings[index]
        return (
            keep * p0 + share * p1,
            keep * q0 + share * q1,
            keep * r0 + share * r1,
            keep * x0 + share * x1,
            keep * y0 + share * y1,
            keep * z0 + share * z1,
        )

    def stretches(self, start: float, end: float) -> Iterator[Stretch]:
        """Cut the time from `start` to `end` at every sample, and shorter where some are lost."""
        times = self.times
        while start < end:
            index = bisect_right(times, start)
            stop = min(end, start + _STEP_MAX)
            if index < len(times):
                stop, densities = min(stop, times[index]), self._densities[index]
            else:
                densities = self._noise(self._held, _STEP_MAX + stop - times[-1])
            yield Stretch(stop, self.reading_at(0.5 * (start + stop)), *densities)
            start = stop

    def _measure_vibration(self, last: Six, reading: Six, interval: float) -> float:
        """Returns the m/s² by which the specific force jumped more than vibration explains.

        White noise of variance σ² per axis gives first differences of 6σ², squared, and second
        differences of 18σ². The gyro needs the second, since real rates change fast.
        """
        share = min(interval / _VIBRATION_MEMORY, 1.0)
        change = math.dist(reading[3:], last[3:])
        usual = min(change, _SHOCK + _VIBRATION_PEAK * math.sqrt(6.0 * self.force_variance))
        self.force_variance += share * (usual * usual / 6.0 - self.force_variance)
        rate_change = (reading[0] - last[0], reading[1] - last[1], reading[2] - last[2])
        bend = min(math.dist(rate_change, self._rate_change), _JOLT)
        self.rate_variance += share * (bend * bend / 18.0 - self.rate_variance)
        self._rate_change = rate_change
        return change - usual

    def _noise(self, reading: Six, interval: float) -> tuple[float, float]:
        settings = self._settings
        rate_squared = reading[0] ** 2 + reading[1] ** 2 + reading[2] ** 2
        unseen = min(max(interval - _STEP_MAX, 0.0), _STRAY_TIME) ** 3
        return (
            settings.gyro_noise**2
            + settings.gyro_scale_noise**2 * rate_squared
            + _ANGULAR_ACCELERATION**2 * unseen,
            settings.accelerometer_noise**2
            + (settings.imu_offset * rate_squared) ** 2 * _STEP_MAX
            + _JERK**2 * unseen,
        )


def reckon(motion: Motion, stretch: Stretch, biases: Six) -> Motion:
    """ṗ = v, v̇ = R f + g and Ṙ = R ω^ over one stretch, by the midpoint rule."""
    start, (px, py, pz), (vx, vy, vz), (w, x, y, z) = motion
    step, reading = stretch.end - start, stretch.reading
    p, q, r = reading[0] - biases[0], reading[1] - biases[1], reading[2] - biases[2]
    fx, fy, fz = reading[3] - biases[3], reading[4] - biases[4], reading[5] - biases[5]

    # The quaternion (c, p, q, r) of half the turn is applied before and after the force.
    rate = math.hypot(p, q, r)
    c = math.cos(0.25 * step * rate)
    scale = math.sin(0.25 * step * rate) / rate if rate else 0.0
    p, q, r = scale * p, scale * q, scale * r
    w, x, y, z = _product(w, x, y, z, c, p, q, r)
    tx, ty, tz = 2.0 * (y * fz - z * fy), 2.0 * (z * fx - x * fz), 2.0 * (x * fy - y * fx)
    ux = vx + step * (fx + w * tx + y * tz - z * ty)
    uy = vy + step * (fy + w * ty + z * tx - x * tz)
    uz = vz + step * (fz + w * tz + x * ty - y * tx - GRAVITY)
    half = 0.5 * step
    return Motion(
        stretch.end,
        (px + half * (vx + ux), py + half * (vy + uy), pz + half * (vz + uz)),
        (ux, uy, uz),
        _product(w, x, y, z, c, p, q, r),
    )


def _product(
    w: float, x: float, y: float, z: float, c: float, p: float, q: float, r: float
) -> tuple[float, float, float, float]:
    return (
        w * c - x * p - y * q - z * r,
        w * p + x * c + y * r - z * q,
        w * q + y * c + z * p - x * r,
        w * r + z * c + x * q - y * p,
    )
