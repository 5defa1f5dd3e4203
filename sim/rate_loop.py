"""The onboard rate loop: PX4's PID, with the airframe's gains in physical units."""

import math

from flightstack.arrays import Four, Three
from flightstack.config.airframe import Airframe

from .mixer import AirMode, mix
from .ticks import TICK

# The throttle that each motor of a quad-X gains or loses for one unit of PX4's normalised torque.
_MOTOR_SHARES = (math.sqrt(0.5), math.sqrt(0.5), 1.0)
_INTEGRAL_LIMIT = 0.3  # MC_RR_INT_LIM and its siblings
_FADED_ERROR = math.radians(400.0)  # rad/s, at which integration has stopped
_DERIVATIVE_FOLLOW = 1.0 / (1.0 + 1.0 / (2.0 * math.pi * 30.0 * TICK))  # IMU_DGYRO_CUTOFF


def px4_gains(airframe: Airframe, axis: int) -> Three:
    """The P, I and D, in PX4's units, that give the airframe's gains at hover."""
    loop, slope = airframe.rate_loop, airframe.hover_slope
    lever = airframe.levers[axis]
    scale = airframe.inertia[axis] / (_MOTOR_SHARES[axis] * lever * airframe.thrust_max * slope)
    return (
        scale * loop.gain[axis],
        scale * loop.integral_gain[axis],
        scale * loop.derivative_gain[axis],
    )


class _Axis:
    """Its output is the throttle to add to two motors and to take from the other two."""

    def __init__(self, airframe: Airframe, axis: int) -> None:
        self._share = _MOTOR_SHARES[axis]
        self._limit = self._share * _INTEGRAL_LIMIT
        self.tune(*px4_gains(airframe, axis))
        # A Butterworth low-pass, by the bilinear transform.
        k = math.tan(math.pi * airframe.rate_loop.gyro_cutoff * TICK)
        lead = 1.0 + math.sqrt(2.0) * k + k * k
        self._filter = (k * k / lead, 2.0 * (k * k - 1.0) / lead, 1.0 - math.sqrt(8.0) * k / lead)
        self._memory = (0.0, 0.0)
        self._rate = self._acceleration = self.integral = 0.0
        self.shortfall = 0.0  # output that the mixer could not deliver

    def tune(self, proportional: float, integral: float, derivative: float) -> None:
        """In PX4's units."""
        share = self._share
        self._gains = (share * proportional, share * integral * TICK, share * derivative)

    def update(self, target: float, gyro: float, landed: bool) -> float:
        (b0, a1, a2), (first, second) = self._filter, self._memory
        scaled = b0 * gyro
        rate = scaled + first
        self._memory = (2.0 * scaled - a1 * rate + second, scaled - a2 * rate)
        self._acceleration += _DERIVATIVE_FOLLOW * ((rate - self._rate) / TICK - self._acceleration)
        self._rate = rate
        (proportional, integral, derivative), error = self._gains, target - rate
        output = proportional * error + self.integral - derivative * self._acceleration
        if not landed and self.shortfall * error < 1e-9 and -_FADED_ERROR < error < _FADED_ERROR:
            fade = error / _FADED_ERROR
            total = self.integral + (1.0 - fade * fade) * integral * error
            self.integral = total if abs(total) < self._limit else math.copysign(self._limit, total)
        return output


class RateLoop:
    def __init__(self, airframe: Airframe) -> None:
        self.air_mode = AirMode.ROLL_PITCH
        self.axes = tuple(_Axis(airframe, axis) for axis in range(3))

    def reset(self) -> None:
        for axis in self.axes:
            axis.integral = axis.shortfall = 0.0

    def update(self, throttle: float, target: Three, gyro: Three, landed: bool) -> Four:
        """The motors' throttles for the next tick."""
        x, y, z = self.axes
        roll = x.update(target[0], gyro[0], landed)
        pitch = y.update(target[1], gyro[1], landed)
        yaw = z.update(target[2], gyro[2], landed)
        motors, saturated = mix(throttle, roll, pitch, yaw, self.air_mode)
        if saturated:
            a, b, c, d = motors
            x.shortfall = roll - 0.25 * (c + d - a - b)
            y.shortfall = pitch - 0.25 * (b + c - a - d)
            z.shortfall = yaw - 0.25 * (b + d - a - c)
        else:
            x.shortfall = y.shortfall = z.shortfall = 0.0
        return motors
