"""Which way round to turn. Both ways arrive, and a local solver keeps the one it is given."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.reference.envelope import planned_rate_max


class Turning:
    """What the airframe can do about roll and pitch, with a margin."""

    def __init__(self, airframe: Airframe) -> None:
        self.rate_max = 0.8 * planned_rate_max(airframe)  # rad/s
        self._lag = 1.0 / min(airframe.rate_loop.gain[:2]) + airframe.motor_lag + CONTROL_PERIOD
        # What the motors give about the hover thrust, and no more than the rate loop can follow.
        force = min(airframe.weight, airframe.thrust_max - airframe.weight)
        spin = min(force * airframe.levers[axis] / airframe.inertia[axis] for axis in range(2))
        self.spin_max = min(spin, self.rate_max / self._lag)  # rad/s²
        # rad/s of error, which the rate loop can answer without raising the thrust above a hover's.
        loop = airframe.rate_loop
        self.rate_step_max = min(
            airframe.weight
            * airframe.levers[axis]
            / airframe.inertia[axis]
            * (1.0 + loop.derivative_gain[axis])
            / loop.gain[axis]
            for axis in range(2)
        )

    def overrun(self, body_rates: Array) -> Array:
        """The rotation vector of the turn that it takes to stop these rates."""
        rate = math.hypot(*body_rates.tolist())
        return body_rates * (self._lag + 0.5 * rate / self.spin_max)


def turn_by_way_of(shortest: Array, detour: Array) -> Array:
    """`shortest`, or the long way round if that is the shorter once `detour` has been turned.

    All three are rotation vectors in the same body axes.
    """
    angle = math.hypot(*shortest.tolist())
    if angle < 1e-9:
        return shortest
    along = detour + so3.log(so3.exp(detour).T @ so3.exp(shortest))
    other = shortest * (1.0 - math.tau / angle)
    return min(shortest, other, key=lambda turn: float(np.linalg.norm(turn - along)))
