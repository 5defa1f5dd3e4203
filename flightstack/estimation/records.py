"""What the estimator returns. Position and velocity are the centre of mass's."""

from dataclasses import dataclass, field

import numpy as np

from flightstack.arrays import Array


@dataclass(frozen=True, slots=True)
class Estimate:
    time: float  # of the newest IMU sample; while the IMU is silent, of the newest fused pose
    position: Array  # m, world
    velocity: Array  # m/s, world
    rotation: Array  # body to world
    body_rates: Array  # rad/s, body, bias removed
    specific_force: Array  # m/s², body, bias removed
    gyro_bias: Array  # rad/s, body
    accelerometer_bias: Array  # m/s², body
    position_deviation: float = 0.001  # m, along one axis
    gyro_vibration: float = 0.0  # rad/s, the deviation of one sample along one axis, as measured
    accelerometer_vibration: float = 0.0  # m/s², likewise
    # rad, body, bias left in. Its change between two estimates gives the mean of every sample.
    gyro_integral: Array = field(default_factory=lambda: np.zeros(3))
    imu_silent: bool = False  # the rates come from poses, and the integral stands still


@dataclass(frozen=True, slots=True)
class Innovation:
    """A pose less its prediction, in world axes."""

    time: float  # the pose's capture
    position: Array  # m
    attitude: Array  # rad, a rotation vector
    position_deviation: Array  # m, the standard deviation that the filter expected
    attitude_deviation: Array  # rad, likewise
    nis: float  # normalised innovation squared: 6 on average if the noise settings are exact
    accepted: bool
