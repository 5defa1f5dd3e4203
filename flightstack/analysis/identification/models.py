"""The three models: each is driven by the logged commands and held against the IMU."""

import math
from dataclasses import replace

import numpy as np
from scipy import signal

from flightstack.analysis.identification.fitting import Fit, Unknown, fit
from flightstack.analysis.identification.recording import STEP, Recording
from flightstack.arrays import Array
from flightstack.config.airframe import Airframe

_DERIVATIVE_CUTOFF = math.tau * 30.0  # rad/s, PX4's IMU_DGYRO_CUTOFF
_LOOP_DELAY = 0.001  # s, from the gyro to the motors on board


def curve_share(throttle: Array | float, curvature: float) -> Array | float:
    """Of full force."""
    return throttle * (curvature * throttle + 1.0 - curvature)


def hover_throttle(data: Recording) -> float:
    """The throttle around which the flight took place, and at which the gain is stated."""
    return float(np.interp(data.time, data.command_time, data.throttle).mean())


def fit_thrust(data: Recording) -> Fit:
    """The specific force along body z:

    gain · lag(curve(throttle(t − delay)) · (voltage / reference)^exponent) / mass − drag · airspeed
    """
    airframe, hover = data.airframe, hover_throttle(data)
    believed = airframe.thrust_curve.curvature
    at_hover = airframe.thrust_max * curve_share(hover, believed) / airframe.mass
    supply = _supply(data)

    def model(
        gain: float, curvature: float, lag: float, delay: float, drag: float, **wind: float
    ) -> Array:
        share = np.asarray(curve_share(data.throttle, curvature)) / curve_share(hover, curvature)
        thrust = _lagged(supply * data.held(share, delay), lag)
        return gain * at_hover * data.sampled(thrust) + _drag(data, 2, drag, **wind)

    # Three deviations must fit within 3% of the gain, 4 ms of the delay and 20% of the lag.
    unknowns = {
        "gain": Unknown(1.0, 0.5, 0.1, 10.0, tolerance=0.03 / 3),
        "curvature": Unknown(believed, 0.5, -0.5, 1.0, tolerance=0.05),
        "lag": Unknown(airframe.motor_lag, 0.05, 0.002, 0.2),
        "delay": Unknown(data.delay, 0.05, 0.0, 0.2, tolerance=0.004 / 3),
    }
    result = fit(model, unknowns | _drag_unknowns(airframe, 2), data.time, data.force[:, 2])
    # Only quick changes tell a lag from a delay, and then they tell both.
    lag, delay = result.estimates["lag"], result.estimates["delay"]
    apart = delay.determined and lag.deviation <= 0.2 / 3 * lag.value
    timing = {"lag": replace(lag, determined=apart), "delay": replace(delay, determined=apart)}
    return replace(result, estimates=result.estimates | timing)


def fit_drag(data: Recording, axis: int) -> Fit:
    """The specific force along body x or y, where there is nothing but drag."""

    def model(drag: float, offset: float, **wind: float) -> Array:
        return offset + _drag(data, axis, drag, **wind)

    unknowns = _drag_unknowns(data.airframe, axis) | {"offset": Unknown(0.0, 1.0)}
    return fit(model, unknowns, data.time, data.force[:, axis])


def fit_rate_loop(data: Recording, axis: int, lag: float, delay: float) -> Fit:
    """One body rate, as the answer of the airframe's `RateLoop` through the motors' lag.

    The integral and derivative terms are fitted as ratios to the gain, because a wrong inertia
    scales all three alike.
    """
    loop = data.airframe.rate_loop
    supply = float(_supply(data).mean())

    def model(
        gain: float,
        integral_ratio: float,
        derivative_ratio: float,
        lag: float = lag,
        delay: float = delay,
    ) -> Array:
        wanted = data.held(data.wanted_rates[:, axis], delay)
        gains = supply * gain * np.array([1.0, integral_ratio, derivative_ratio])
        with np.errstate(all="ignore"):
            return data.sampled(signal.sosfilt(_closed_loop(gains, lag, loop.gyro_cutoff), wanted))

    gain = loop.gain[axis]
    unknowns = {
        "gain": Unknown(gain, gain, 1.0, 200.0, tolerance=0.05 * gain),
        "integral_ratio": Unknown(loop.integral_gain[axis] / gain, 3.0, 0.0, 30.0, tolerance=0.3),
        "derivative_ratio": Unknown(loop.derivative_gain[axis] / gain, 0.02, 0.0, 0.1, 0.002),
    }
    flown = {name: each.start for name, each in unknowns.items()}
    before = model(**flown, lag=data.airframe.motor_lag, delay=data.delay)
    return replace(fit(model, unknowns, data.time, data.gyro[:, axis]), before=before)


def _closed_loop(gains: Array, lag: float, gyro_cutoff: float) -> Array:
    """The filter from commanded to true rate, with C = P + I/s:

    rate / command = C / (s·(lag·s + 1) + (C + D·s / (s/ω_d + 1)) · gyro filter)
    """
    proportional, integral, derivative = gains
    s, cutoff = np.polynomial.Polynomial([0.0, 1.0]), math.tau * gyro_cutoff
    sensing = ((s / cutoff) ** 2 + math.sqrt(2.0) * s / cutoff + 1.0) * (_LOOP_DELAY * s + 1.0)
    smoothing = s / _DERIVATIVE_CUTOFF + 1.0
    control = (proportional * s + integral) * smoothing
    top = control * sensing
    bottom = s * s * ((lag * s + 1.0) * smoothing * sensing + derivative) + control
    zeros, poles = top.roots(), bottom.roots()
    scale = top.coef[-1] / bottom.coef[-1]
    return signal.zpk2sos(*signal.bilinear_zpk(zeros, poles, scale, 1.0 / STEP))


def _lagged(values: Array, lag: float) -> Array:
    """A first-order lag, by the bilinear transform, starting at rest at the first value."""
    half = 0.5 * STEP / lag
    return values[0] + signal.lfilter([half, half], [1.0 + half, half - 1.0], values - values[0])


def _supply(data: Recording) -> Array:
    """The battery's factor on the force."""
    curve = data.airframe.thrust_curve
    return (data.voltage / curve.reference_voltage) ** curve.voltage_exponent


def _drag(data: Recording, axis: int, drag: float, wind_x: float, wind_y: float) -> Array:
    """m/s² along a body axis. The wind comes as the force that it exerts, to stay linear."""
    pushed = data.attitude[:, :2, axis] @ (wind_x, wind_y)
    return (pushed - drag * data.velocity[:, axis]) / data.airframe.mass


def _drag_unknowns(airframe: Airframe, axis: int) -> dict[str, Unknown]:
    wind = Unknown(0.0, 0.5 * airframe.mass)
    drag = Unknown(airframe.drag[axis], airframe.mass, 0.0, tolerance=0.03 * airframe.mass)
    return {"drag": drag, "wind_x": wind, "wind_y": wind}
