"""The controller's model of what lies between a command and the motion: rate loop, mixer, motors.

It runs several times a tick, so it works on Python floats.
"""

import math
from typing import NamedTuple

from flightstack.arrays import ZERO, Three
from flightstack.config.airframe import Airframe

_INTEGRATOR_FADE = math.radians(400.0)  # rad/s of error, at which PX4 stops integrating


class Actuation(NamedTuple):
    """Body axes."""

    thrust: float = 0.0  # N, if the motors are as strong as the airframe file says
    body_rates: Three = ZERO  # rad/s
    spin: Three = ZERO  # rad/s², the net torque over the inertia
    bias: Three = ZERO  # rad/s², of the onboard integrator and any unknown torque together


class ActuatorModel:
    def __init__(self, airframe: Airframe) -> None:
        loop = airframe.rate_loop
        self._gains = tuple(zip(loop.gain, loop.integral_gain, loop.derivative_gain, strict=True))
        self._filter_delay = math.sqrt(2.0) / (math.tau * loop.gyro_cutoff)
        self._lag, self._force_max = airframe.motor_lag, airframe.motor_force_max
        x, y, z = airframe.inertia
        # N at each motor, for 1 rad/s².
        lever, yaw_lever = 4.0 * airframe.lever, 4.0 * airframe.yaw_lever
        self._force_per_spin = (x / lever, y / lever, z / yaw_lever)
        self._coupling = ((y - z) / x, (z - x) / y, (x - y) / z)

    def step(self, before: Actuation, thrust: float, targets: Three, duration: float) -> Actuation:
        """The state after a few milliseconds under one command."""
        # Holding the error over the step is itself a delay, of half the step.
        delay = self._filter_delay - 0.5 * duration
        wanted, bias = [], []
        for (gain, integral_gain, derivative_gain), target, rate, spin, offset in zip(
            self._gains, targets, before.body_rates, before.spin, before.bias, strict=True
        ):
            error = target - rate + delay * spin
            wanted.append(gain * error + offset - derivative_gain * spin)
            fade = max(1.0 - (error / _INTEGRATOR_FADE) * (error / _INTEGRATOR_FADE), 0.0)
            bias.append(offset + fade * integral_gain * error * duration)
        thrust, (want_x, want_y, want_z) = self._mix(thrust, wanted)

        follow = -math.expm1(-duration / self._lag)
        (x, y, z), (p, q, r), (a, b, c) = before.spin, before.body_rates, self._coupling
        dx, dy, dz = follow * (want_x - x), follow * (want_y - y), follow * (want_z - z)
        rates = (
            p + duration * (x + 0.5 * dx + a * q * r),
            q + duration * (y + 0.5 * dy + b * r * p),
            r + duration * (z + 0.5 * dz + c * p * q),
        )
        return Actuation(
            before.thrust + follow * (thrust - before.thrust),
            rates,
            (x + dx, y + dy, z + dz),
            (bias[0], bias[1], bias[2]),
        )

    def _mix(self, thrust: float, spin: list[float]) -> tuple[float, Three]:
        """Air mode: the collective gives way to roll and pitch, and yaw gets what is left."""
        (x, y, z), (per_x, per_y, per_z), top = spin, self._force_per_spin, self._force_max
        reach = abs(x) * per_x + abs(y) * per_y
        if reach > 0.5 * top:
            x, y, reach = x * 0.5 * top / reach, y * 0.5 * top / reach, 0.5 * top
        force = min(max(0.25 * thrust, reach), top - reach)
        yaw_max = min(force - reach, top - reach - force) / per_z
        return 4.0 * force, (x, y, min(max(z, -yaw_max), yaw_max))
