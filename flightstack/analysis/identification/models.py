"""The vehicle as identification sees it: driven by the logged commands, through the autopilot.

Forces are in units of the weight, and a rotor's speed in units of its speed at hover.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

import casadi as ca
import numpy as np

from flightstack.analysis.identification.recording import STEP, Recording
from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY

RATE_AXES = ("roll", "pitch", "yaw")

_DERIVATIVE_LAG = 1.0 / (math.tau * 30.0)  # s, PX4's IMU_DGYRO_CUTOFF
_ONBOARD_PERIOD = 0.001  # s; it is also the delay from the gyro to the motors
_FADED_ERROR = math.radians(400.0)  # rad/s, at which PX4 has stopped integrating
_RATE_MAX = 100.0  # rad/s, which keeps an unstable trial finite

_PER_AXIS = ("rate_gain", "integral_ratio", "derivative_ratio", "damping", "imbalance")
# What the motion of the rotors and the body's rates depend on, besides the delay and the wind.
_TURNING = (
    *(
        "thrust_gain",
        "thrust_curvature",
        "motor_lag",
        "yaw_lead",
        "flapping_roll",
        "flapping_pitch",
    ),
    *("drag_x", "drag_y", "drag_z", "translational_lift"),
    *(f"{name}_{axis}" for name in _PER_AXIS for axis in RATE_AXES),
)


def curve_share(throttle: float, curvature: float) -> float:
    """Of full force."""
    return throttle * (curvature * throttle + 1.0 - curvature)


class Model:
    """Called with a value for each unknown, it gives (n, 6): specific force, then body rates."""

    def __init__(self, data: Recording) -> None:
        self._data = data
        self._flight = _simulation(data)
        self._age = np.linspace(-1.0, 1.0, len(data.time))[:, None]
        self._turning = lru_cache(maxsize=2)(self._simulate)

    def __call__(self, values: Mapping[str, float]) -> Array:
        data, wind = self._data, (values["wind_x"], values["wind_y"])
        turning = tuple(values[name] for name in _TURNING)
        rates, load, speed, airspeed = self._turning(turning, values["command_delay"], wind)

        def per_axis(name: str) -> Array:
            return np.array([values[f"{name}_{axis}"] for axis in "xyz"])

        squares = airspeed * airspeed
        force = -airspeed * (
            speed * per_axis("drag")
            + np.sqrt(squares.sum(axis=1, keepdims=True)) * per_axis("frame_drag")
        )
        force[:, 2] += values["translational_lift"] * (squares[:, 0] + squares[:, 1])
        load = load * (1.0 + values["thrust_drift"] * self._age)
        thrust = GRAVITY * load * (values["tilt_x"], values["tilt_y"], 1.0)
        force = force / data.airframe.mass + thrust
        # Poses, from which the force is measured, may be stamped a little off the IMU's clock.
        force += values["pose_skew"] * np.gradient(force, STEP, axis=0)
        return np.hstack([force, rates])

    def _simulate(
        self, turning: tuple[float, ...], delay: float, wind: tuple[float, float]
    ) -> tuple[Array, Array, Array, Array]:
        data = self._data
        airspeed = data.velocity - np.einsum("nji,j->ni", data.attitude[:, :2], wind)
        inputs = np.column_stack([data.commands_in_force(delay), data.open_voltage, airspeed])
        given, outputs = np.array(turning), np.empty((len(inputs), 5))
        buffer, evaluate = self._flight.buffer()  # spares CasADi's slow copies
        buffer.set_arg(0, inputs.data)
        buffer.set_arg(1, given.data)
        buffer.set_res(0, outputs.data)
        evaluate()
        return outputs[:, :3], outputs[:, 3:4], outputs[:, 4:], airspeed


def _simulation(data: Recording) -> ca.Function:
    """From every step's inputs, and the values of `_TURNING`, to every step's outputs."""
    step, count = _step(data), len(data.time)
    inputs, given = ca.MX.sym("inputs", 8, count), ca.MX.sym("given", len(_TURNING))
    hovering = np.append(np.ones(4), np.zeros(step.size1_in(0) - 4))
    _, outputs = step.mapaccum(count)(hovering, inputs, given)
    return ca.Function("flight", [inputs, given], [outputs])


def _step(data: Recording) -> ca.Function:
    """One `STEP` of the autopilot's rate loop and mixer, the motors, and the body's rotation."""
    airframe, curve = data.airframe, data.airframe.thrust_curve
    state, inputs, given = (ca.SX.sym("", size) for size in (16, 8, len(_TURNING)))
    speeds, rates, sensed, acceleration, integral = ca.vertsplit(state, [0, 4, 7, 10, 13, 16])
    throttle, wanted, open_voltage, airspeed = ca.vertsplit(inputs, [0, 1, 4, 5, 8])
    value = dict(zip(_TURNING, ca.vertsplit(given), strict=True))
    gain, integral_ratio, derivative_ratio, damping, imbalance = (
        ca.vertcat(*(value[f"{name}_{axis}"] for axis in RATE_AXES)) for name in _PER_AXIS
    )
    signs, levers = np.sign(airframe.allocation[:3]), np.array(airframe.levers)

    # Holding a command for a step delays it by half, which the filters' lags give back.
    gyro_lag = math.sqrt(2.0) / (math.tau * airframe.rate_loop.gyro_cutoff) + _ONBOARD_PERIOD
    change = _follow(gyro_lag - 0.5 * STEP) * (rates - sensed)
    sensed += change
    smoothing = _follow(_DERIVATIVE_LAG - 0.5 * (STEP - _ONBOARD_PERIOD))
    acceleration += smoothing * (change / STEP - acceleration)
    error = wanted - sensed
    effort = error + integral_ratio * integral - derivative_ratio * acceleration  # rad/s
    throttles, delivered = _mix(throttle, effort * data.autopilot_gains, signs)
    integral += STEP * delivered * error * ca.fmax(1.0 - (error / _FADED_ERROR) ** 2, 0.0)

    curvature, usual = value["thrust_curvature"], data.usual_throttle
    full = value["thrust_gain"] * airframe.thrust_max / airframe.weight
    full *= curve_share(usual, curve.curvature) / curve_share(usual, curvature)
    voltage = open_voltage - data.sag * ca.sum1(speeds * speeds * speeds) / 4.0
    supply = ca.fmax(voltage / curve.reference_voltage, 0.1) ** curve.voltage_exponent
    steady = ca.sqrt(full * supply * curve_share(throttles, curvature))
    spin_up = (1.0 - ca.exp(-STEP / value["motor_lag"])) * (steady - speeds)
    middle = speeds + 0.5 * spin_up
    load, speed = ca.sumsqr(middle) / 4.0, ca.sum1(middle) / 4.0

    # Torques, in units of the weight times each axis's lever.
    (vx, vy, vz), inertia = ca.vertsplit(airspeed), np.array(airframe.inertia)
    difference = signs @ middle / 4.0
    inflow = value["drag_z"] * (vz * difference + speed * levers * rates)
    # In a turn the outer rotors lift more, and the faster rotors always drag more.
    outer = 2.0 * value["translational_lift"] * rates[2] * levers[:2] * airspeed[:2]
    drags = ca.vertcat(value["drag_x"], value["drag_y"]) * airspeed[:2]
    air = ca.vertcat(
        speed * value["flapping_roll"] * vy / levers[0] - inflow[0] - outer[0],
        -speed * value["flapping_pitch"] * vx / levers[1] - inflow[1] - outer[1],
        ca.dot(drags, levers[:2] * difference[:2]) / levers[2],
    )
    torque = signs @ (middle * middle) / 4.0 + air / airframe.weight + imbalance * load
    torque[2] += value["yaw_lead"] * ca.dot(signs[2], spin_up) / (2.0 * STEP)
    # The gains are those at hover, where the load grows by `slope` for a unit of throttle.
    slope = ca.sqrt(ca.fmax((full * (1.0 - curvature)) ** 2 + 4.0 * full * curvature, 1e-6))
    turning = torque * gain / (slope * data.autopilot_gains) - speed * damping * rates
    turning -= ca.cross(rates, inertia * rates) / inertia
    following = ca.fmin(ca.fmax(rates + STEP * turning, -_RATE_MAX), _RATE_MAX)
    return ca.Function(
        "step",
        [state, inputs, given],
        [
            ca.vertcat(speeds + spin_up, following, sensed, acceleration, integral),
            ca.vertcat(0.5 * (rates + following), load, speed),
        ],
    )


def _follow(lag: float) -> float:
    """The share of its error that a filter with this mean delay takes up in a step."""
    return STEP / (STEP + max(lag, 0.0))


def _mix(throttle: ca.SX, torques: ca.SX, signs: Array) -> tuple[ca.SX, ca.SX]:
    """Each motor's throttle, and for each axis whether it gets its torque, from 0 to 1.

    In air mode the collective gives way to roll and pitch, and yaw takes the room that is left.
    """
    tilting = signs[:2].T @ torques[:2]
    reach = ca.fabs(torques[0]) + ca.fabs(torques[1])
    margin = ca.fmin(reach, 0.5)
    motors = ca.fmin(ca.fmax(throttle, margin), 1.0 - margin) + tilting
    rising, falling = (motors[np.flatnonzero(signs[2] == each).tolist()] for each in (1, -1))
    yaw = ca.fmin(ca.fmax(torques[2], -ca.mmin(rising)), ca.mmin(falling))
    motors += signs[2] * yaw
    motors -= ca.fmax(ca.mmax(motors) - 1.0, 0.0) * (reach < 0.5)
    # Ramps in place of switches keep the model differentiable.
    missing = ca.vertcat(reach - margin, reach - margin, ca.fabs(torques[2] - yaw))
    return ca.fmin(ca.fmax(motors, 0.0), 1.0), ca.fmax(1.0 - 100.0 * missing, 0.0)
