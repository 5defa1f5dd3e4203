"""The airframe file's tables that tune the controllers."""

from flightstack.config.schema import Positive, Settings


class MpcWeights(Settings):
    """Cost per second of horizon, on the squared error of each quantity in SI units."""

    position: Positive = 1000.0
    velocity: Positive = 15.0
    attitude: Positive = 8.0
    body_rates: Positive = 0.2
    motor_forces: Positive = 0.7  # in units of a motor's hover force


class InvertedMpcWeights(MpcWeights):
    """For a setpoint tilted beyond 60°. With the usual weights the MPC would rather stay level."""

    position: Positive = 200.0
    velocity: Positive = 2.0
    attitude: Positive = 120.0
    body_rates: Positive = 0.1
    motor_forces: Positive = 0.3


class TrackerGains(Settings):
    """The geometric tracker's gains. One that is not stated follows the vehicle's response."""

    position: Positive | None = None  # 1/s²
    velocity: Positive | None = None  # 1/s
    attitude: Positive | None = None  # 1/s
