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
from flightstack.control.plan import Plan
from flightstack.control.prediction import Prediction
from flightstack.lie import so3
from flightstack.vehicle import Command

_FEEDBACK_MAX = 1.2 * GRAVITY
_YAW_SHARE = 0.4  # of the attitude gain: yaw torque is weak, and takes from the thrust


class Tracker:
    def __init__(self, airframe: Airframe) -> None:
        self._gains, self._mass = airframe.tracker, airframe.mass
        loop = airframe.rate_loop
        self._rate_gain = np.array(loop.gain)
        # To first order a lag is a delay, so reading the plan ahead by it inverts it. A command
        # stands for a whole period, so it aims at the middle.
        lags = (1.0 + np.array(loop.derivative_gain)) / self._rate_gain
        self._rate_leads = (lags + 0.5 * CONTROL_PERIOD).tolist()
        self._thrust_lead = airframe.motor_lag
        self._attitude_gain = self._gains.attitude * np.array([1.0, 1.0, _YAW_SHARE])

    def follow(self, plan: Plan, state: Prediction, thrust_scale: float) -> Command:
        time, gains = state.time, self._gains
        position, velocity, rotation = plan.state_at(time)
        thrust = float(np.interp(time + self._thrust_lead, plan.times, plan.thrust))
        rates = [
            np.interp(time + lead, plan.times, plan.body_rates[:, axis])
            for axis, lead in enumerate(self._rate_leads)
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
        body_rates = (rotation @ rates) @ state.rotation + self._attitude_gain * error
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
