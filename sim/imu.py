"""The IMU: the body's true motion, with the sensors' errors and the rotors' vibration."""

import math

import numpy as np

from flightstack.arrays import ZERO, Array, Three
from flightstack.config.airframe import Airframe
from flightstack.lie import so3

from .body import Body
from .motors import Motors
from .rotors import hover_speed
from .settings import SimSettings
from .ticks import IMU_PERIOD, IMU_TICKS, normal_rows
from .vibration import Tones

_BIAS_MEMORY = 600.0  # s, the correlation time of the biases; assumed


class Imu:
    """Sampled every tick for the rate loop, and reported as means over `IMU_TICKS`.

    It is fixed to the frame, so it is off a displaced centre of mass and feels the rotation.
    """

    def __init__(
        self, airframe: Airframe, settings: SimSettings, random: np.random.Generator
    ) -> None:
        self.gyro = ZERO  # rad/s, the latest tick's
        self._ranges = (airframe.gyro_range, airframe.accelerometer_range)
        self._offset = -np.array(settings.center_of_mass) if any(settings.center_of_mass) else None
        self._tones = Tones(hover_speed(airframe, settings.mass_scale), random)
        # Of the sensor's own noise, white vibration and tones. A tick is noisier than a mean.
        white, per_tick = self._tones.white_share, math.sqrt(IMU_TICKS)
        gyro, force = settings.gyro_vibration, settings.accelerometer_vibration
        self._gyro_noise = (per_tick * settings.gyro_noise, per_tick * white * gyro, gyro)
        self._force_noise = (settings.accelerometer_noise, white * force, force)
        mounting = so3.exp(settings.imu_alignment_error * random.standard_normal(3))
        self._gyro_matrix = _distortion(settings.gyro_scale_error, mounting, random)
        self._force_matrix = _distortion(settings.accelerometer_scale_error, mounting, random)
        self._bias_deviation = np.repeat([settings.gyro_bias, settings.accelerometer_bias], 3)
        self._random, self._noise = random, normal_rows(random, 3)
        self.bias = (self._bias_deviation * random.standard_normal(6)).tolist()  # gyro, then force
        self._sums = (0.0,) * 6
        self._rates = self._rates_at_last_report = ZERO

    def sample(self, body: Body, motors: Motors) -> None:
        """Measure the tick that has just passed."""
        (p, q, r), (p0, q0, r0), (nx, ny, nz) = body.rates, self._rates, next(self._noise)
        self._rates, bias, (noise, white, tonal) = body.rates, self.bias, self._gyro_noise
        p, q, r = 0.5 * (p + p0), 0.5 * (q + q0), 0.5 * (r + r0)
        xx, xy, xz, yx, yy, yz, zx, zy, zz = self._gyro_matrix
        deviation = math.hypot(noise, white * motors.load)
        tx, ty, tz = self._tones.rates(motors.speeds)
        p, q, r = self.gyro = _clip(
            xx * p + xy * q + xz * r + bias[0] + deviation * nx + tonal * tx,
            yx * p + yy * q + yz * r + bias[1] + deviation * ny + tonal * ty,
            zx * p + zy * q + zz * r + bias[2] + deviation * nz + tonal * tz,
            self._ranges[0],
        )
        x, y, z = _clip(*body.specific_force, self._ranges[1])
        sp, sq, sr, sx, sy, sz = self._sums
        self._sums = (sp + p, sq + q, sr + r, sx + x, sy + y, sz + z)

    def report(self, motors: Motors) -> tuple[Three, Three]:
        """The mean rates and specific force since the last report."""
        (p, q, r, x, y, z), self._sums, share = self._sums, (0.0,) * 6, 1.0 / IMU_TICKS
        (nx, ny, nz), bias, (noise, white, tonal) = next(self._noise), self.bias, self._force_noise
        ex, ey, ez = self._rotation_effect()
        x, y, z = share * x + ex, share * y + ey, share * z + ez
        xx, xy, xz, yx, yy, yz, zx, zy, zz = self._force_matrix
        deviation = math.hypot(noise, white * motors.load)
        tx, ty, tz = self._tones.force(motors.speeds)
        force = _clip(
            xx * x + xy * y + xz * z + bias[3] + deviation * nx + tonal * tx,
            yx * x + yy * y + yz * z + bias[4] + deviation * ny + tonal * ty,
            zx * x + zy * y + zz * z + bias[5] + deviation * nz + tonal * tz,
            self._ranges[1],
        )
        return (share * p, share * q, share * r), force

    def drift(self, seconds: float) -> None:
        """Let the biases wander, as a Gauss–Markov process."""
        keep = math.exp(-seconds / _BIAS_MEMORY)
        wander = math.sqrt(1.0 - keep * keep) * self._random.standard_normal(6)
        self.bias = (keep * np.array(self.bias) + self._bias_deviation * wander).tolist()

    def _rotation_effect(self) -> Three:
        """α × r + ω × (ω × r), at the IMU's place r."""
        if self._offset is None:
            return ZERO
        (p0, q0, r0), (p1, q1, r1) = self._rates_at_last_report, self._rates
        self._rates_at_last_report = self._rates
        p, q, r = 0.5 * (p0 + p1), 0.5 * (q0 + q1), 0.5 * (r0 + r1)
        a, b, c = (p1 - p0) / IMU_PERIOD, (q1 - q0) / IMU_PERIOD, (r1 - r0) / IMU_PERIOD
        x, y, z = self._offset.tolist()
        along, squared = p * x + q * y + r * z, p * p + q * q + r * r
        return (
            b * z - c * y + along * p - squared * x,
            c * x - a * z + along * q - squared * y,
            a * y - b * x + along * r - squared * z,
        )


def _distortion(scale_error: float, mounting: Array, random: np.random.Generator) -> list[float]:
    """From body axes to what the sensor reads, row by row."""
    scales = 1.0 + scale_error * random.standard_normal(3)
    return list((scales[:, None] * mounting).ravel().tolist())


def _clip(x: float, y: float, z: float, limit: float) -> Three:
    if -limit < x < limit and -limit < y < limit and -limit < z < limit:
        return x, y, z
    return min(max(x, -limit), limit), min(max(y, -limit), limit), min(max(z, -limit), limit)
