"""The IMU and motion capture: the body's true motion, with their errors."""

import math

import numpy as np

from flightstack.arrays import ZERO, Array, Three
from flightstack.config.airframe import Airframe
from flightstack.config.schema import Vector
from flightstack.lie import so3

from .body import Body
from .settings import SimSettings
from .ticks import TICK, normal_rows

IMU_TICKS = 4  # in one sample: 250 Hz
IMU_PERIOD = IMU_TICKS * TICK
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
        self._weight = airframe.weight
        self._offset = -np.array(settings.center_of_mass) if any(settings.center_of_mass) else None
        # A tick is noisier than a mean of several.
        per_tick = math.sqrt(IMU_TICKS)
        self._gyro_noise = (per_tick * settings.gyro_noise, per_tick * settings.gyro_vibration)
        self._force_noise = (settings.accelerometer_noise, settings.accelerometer_vibration)
        self._bias_deviation = np.repeat([settings.gyro_bias, settings.accelerometer_bias], 3)
        self._random, self._noise = random, normal_rows(random, 3)
        self.bias = (self._bias_deviation * random.standard_normal(6)).tolist()  # gyro, then force
        self._sums = (0.0,) * 6
        self._rates = self._rates_at_last_report = ZERO

    def sample(self, body: Body, thrust: float) -> None:
        """Measure the tick that has just passed."""
        (p, q, r), (p0, q0, r0), (nx, ny, nz) = body.rates, self._rates, next(self._noise)
        self._rates, bias, (noise, vibration) = body.rates, self.bias, self._gyro_noise
        deviation = math.hypot(noise, vibration * thrust / self._weight)
        p = 0.5 * (p + p0) + bias[0] + deviation * nx
        q = 0.5 * (q + q0) + bias[1] + deviation * ny
        r = 0.5 * (r + r0) + bias[2] + deviation * nz
        p, q, r = self.gyro = _clip(p, q, r, self._ranges[0])
        x, y, z = _clip(*body.specific_force, self._ranges[1])
        sp, sq, sr, sx, sy, sz = self._sums
        self._sums = (sp + p, sq + q, sr + r, sx + x, sy + y, sz + z)

    def report(self, thrust: float) -> tuple[Three, Three]:
        """The mean rates and specific force since the last report."""
        (p, q, r, x, y, z), self._sums, share = self._sums, (0.0,) * 6, 1.0 / IMU_TICKS
        (nx, ny, nz), bias, (noise, vibration) = next(self._noise), self.bias, self._force_noise
        deviation = math.hypot(noise, vibration * thrust / self._weight)
        ex, ey, ez = self._rotation_effect()
        force = _clip(
            share * x + ex + bias[3] + deviation * nx,
            share * y + ey + bias[4] + deviation * ny,
            share * z + ez + bias[5] + deviation * nz,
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


class Mocap:
    def __init__(
        self, settings: SimSettings, marker_offset: Vector, random: np.random.Generator
    ) -> None:
        self.misfit: Array | None = None  # a wrong turn of the markers, in body axes
        self._offset = np.subtract(marker_offset, settings.center_of_mass)
        self._deviation = np.repeat(
            [settings.mocap_position_noise, settings.mocap_attitude_noise], 3
        )
        self._random = random

    def capture(self, body: Body) -> tuple[Array, Array]:
        """The position and rotation of the mocap body."""
        rotation, error = body.rotation, self._deviation * self._random.standard_normal(6)
        position = rotation.dot(self._offset) + body.position + error[:3]
        if self.misfit is not None:
            rotation = rotation.dot(self.misfit)
        return position, rotation.dot(so3.exp(error[3:]))


def _clip(x: float, y: float, z: float, limit: float) -> Three:
    if -limit < x < limit and -limit < y < limit and -limit < z < limit:
        return x, y, z
    return min(max(x, -limit), limit), min(max(y, -limit), limit), min(max(z, -limit), limit)
