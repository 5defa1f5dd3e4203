"""The geometric tracker of Lee, Leok and McClamroch (2010), with body rates as its output.

It departs from theirs where aerobatics needs it. They point the thrust along the wanted force,
which has no direction in free fall; here feedback tilts the plan's attitude, by less as the plan's
thrust fades. And the attitude error is an angle, which does not vanish at 180° as their sine does.
"""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control.coefficients import stated
from flightstack.control.plan import Plan
from flightstack.control.prediction import Prediction
from flightstack.control.response import Gains, Response
from flightstack.lie import so3
from flightstack.vehicle import Command

_FEEDBACK_MAX = 1.2 * GRAVITY
_AXIS_SHARES = np.array([1.0, 1.0, 0.4])  # of the attitude gain: yaw is weak, and costs thrust


def tracker_gains(airframe: Airframe) -> Gains:
    """For a vehicle that is just as `airframe` says."""
    return Response.of(stated(airframe, 0.0)).tracker_gains(airframe.tracker)


class Tracker:
    def __init__(self, airframe: Airframe) -> None:
        self._stated_gains, self._mass = airframe.tracker, airframe.mass
        self._rate_gain = np.array(airframe.rate_loop.gain)
        self._stated_response = Response.of(stated(airframe, 0.0))

    def follow(self, plan: Plan, state: Prediction, thrust_scale: float) -> Command:
        time, response = state.time, self._stated_response
        if state.actuation is not None:
            response = Response.of(state.actuation.coefficients)
        gains = response.tracker_gains(self._stated_gains, gentle=state.gentle)
        # To first order a lag is a delay, so reading the plan ahead by it inverts it. A command
        # stands for a whole period, so it aims at the middle.
        middle = time + 0.5 * CONTROL_PERIOD
        position, velocity, rotation = plan.state_at(time)
        thrust = float(np.interp(middle + response.motor_lag, plan.times, plan.thrust))
        rates = [
            np.interp(middle + lag, plan.times, plan.body_rates[:, axis])
            for axis, lag in enumerate(response.rate_lag)
        ]
        feedback = (
            gains.position * (position - state.position)
            + gains.velocity * (velocity - state.velocity)
            - plan.unplanned_acceleration
        )
        feedback *= _FEEDBACK_MAX / max(math.hypot(*feedback.tolist()), _FEEDBACK_MAX)

        load = thrust / self._mass
        wanted = rotation @ so3.exp(_tilt_for(feedback @ rotation, load))
        error = so3.log(state.rotation.T @ wanted)
        body_rates = (rotation @ rates) @ state.rotation + gains.attitude * _AXIS_SHARES * error
        along = float((load * rotation[:, 2] + feedback) @ state.rotation[:, 2])
        return Command(self._mass * along / thrust_scale, self.without_bias(body_rates, state))

    def without_bias(self, body_rates: Array, state: Prediction) -> Array:
        """The command under which the rate loop settles at `body_rates`."""
        return body_rates - state.rate_bias / self._rate_gain


def _tilt_for(feedback: Array, load: float) -> tuple[float, float, float]:
    """The rotation vector that turns a specific thrust `load` towards `feedback`; body axes."""
    x, y, z = feedback.tolist()
    sideways = math.hypot(x, y)
    if sideways < 1e-12:
        return 0.0, 0.0, 0.0
    authority = min(max(load / GRAVITY, 0.0), 1.0)
    angle = authority * math.atan2(sideways, max(load + z, 0.7 * GRAVITY))
    return -y * angle / sideways, x * angle / sideways, 0.0
