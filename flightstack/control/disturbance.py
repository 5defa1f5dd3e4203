"""Learns from the accelerometer what the airframe file gets wrong: thrust, drag and wind."""

from dataclasses import dataclass, field

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.estimation import Estimate

_THRUST_RATE = 3.0  # 1/s, in hover
_FORCE_RATE = 5.0  # 1/s
_VERTICAL_LEAK = 2.0  # 1/s; in hover a vertical force cannot be told from a thrust error
_SUPPORT_RATE = 15.0  # 1/s
_SCALE_RANGE = (0.4, 2.0)
_ACCELERATION_MAX = 8.0  # m/s²
_STEP_MAX = 0.03  # s
_RESIDUAL_MAX = GRAVITY  # an impact teaches nothing


@dataclass(frozen=True, slots=True)
class Disturbance:
    thrust_scale: float = 1.0  # the acceleration that a command gives, over the model's
    acceleration: Array = field(default_factory=lambda: np.zeros(3))  # m/s², world, besides


class DisturbanceObserver:
    def __init__(self, airframe: Airframe) -> None:
        self.disturbance = Disturbance()
        self.support = 0.0  # m/s² along body z that nothing explains, as when the floor pushes
        self._mass, self._drag = airframe.mass, np.array(airframe.drag) / airframe.mass
        self._time = -np.inf

    def observe(self, estimate: Estimate, force: Array, thrust: float, *, learn: bool) -> None:
        """`force` is the specific force that was measured while the model gave `thrust`."""
        elapsed = min(estimate.time - self._time, _STEP_MAX)
        if elapsed <= 0.0:
            return
        self._time = estimate.time
        scale, acceleration = self.disturbance.thrust_scale, self.disturbance.acceleration
        rotation, load = estimate.rotation, thrust / self._mass
        residual = force + self._drag * (estimate.velocity @ rotation) - acceleration @ rotation
        residual[2] -= scale * load
        self.support += _SUPPORT_RATE * elapsed * (float(residual[2]) - self.support)
        if not learn:
            return
        x, y, z = residual.clip(-_RESIDUAL_MAX, _RESIDUAL_MAX).tolist()
        # Normalised least mean squares: little thrust says little about its scale.
        scale += _THRUST_RATE * elapsed * z * 2.0 * load / (GRAVITY**2 + load * load)
        acceleration = acceleration + rotation @ (x, y, 0.0) * (_FORCE_RATE * elapsed)
        acceleration[2] *= 1.0 - _VERTICAL_LEAK * elapsed
        self.disturbance = Disturbance(
            min(max(scale, _SCALE_RANGE[0]), _SCALE_RANGE[1]),
            acceleration.clip(-_ACCELERATION_MAX, _ACCELERATION_MAX),
        )
