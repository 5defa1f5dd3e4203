"""Moving obstacles as the MPC sees them: planes that lean along the path, all on one side."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.control import horizon
from flightstack.control.avoidance import length, touching, unit
from flightstack.control.controller import MovingObstacle
from flightstack.control.prediction import Prediction
from flightstack.reference.samples import Samples
from flightstack.reference.space import FreeSpace

_MARGIN = 0.1  # m more than from what is fixed, since the path is a guess
_PASSING_SPEED = 1.0  # m/s, from which the vehicle steps aside instead of backing away
_FORESIGHT = 0.3  # s beyond the horizon, for which the last node stands
_EFFORT_MAX = 1.2 * GRAVITY
_EFFORT_SHARE = 0.8  # of the level acceleration at full thrust
# m/s². Only a fall lasts: the acceleration of a throw would put the path anywhere.
_BELIEVED = np.array([[-1.0, -1.0, -GRAVITY], [1.0, 1.0, 1.0]])
_TIMES = horizon.TIMES[:, None]


class Dodging:
    def __init__(self, airframe: Airframe, space: FreeSpace) -> None:
        self._space = space
        level = math.sqrt((airframe.thrust_max / airframe.mass) ** 2 - GRAVITY**2)
        lag = 1.0 / min(airframe.rate_loop.gain[:2]) + airframe.motor_lag
        effort = min(_EFFORT_SHARE * level, _EFFORT_MAX)
        self._reach = 0.5 * effort * np.maximum(horizon.TIMES - lag, 0.0) ** 2  # m

    def planes(self, obstacle: MovingObstacle, state: Prediction, window: Samples) -> Array:
        """(nodes, 4): half-spaces a · p ≤ b."""
        radius = obstacle.radius + self._space.margin + _MARGIN
        speeds = obstacle.velocity + _TIMES * obstacle.acceleration.clip(*_BELIEVED)
        centers = obstacle.position + _TIMES * 0.5 * (obstacle.velocity + speeds)
        # Against the reference, not the last plan: a plan that fled would find no reason to stop.
        position = window.position[horizon.ROWS] + (state.position - window.position[0])
        relative = speeds - window.velocity[horizon.ROWS]
        heading, speed = unit(relative), length(relative)
        coming = (position[-1] - centers[-1]) @ heading[-1]
        centers[-1] += heading[-1] * min(max(coming, 0.0), _FORESIGHT * speed.item(-1))

        away = position - centers
        ahead = (away * heading).sum(axis=1, keepdims=True) * heading
        aside, nearest = away - ahead, int(length(away).argmin())
        # Sideways, unless it passes above or below anyway: a dive takes long to stop.
        aside[:, 2] *= np.clip(4.0 * np.abs(aside[:, 2]) / radius - 2.5, 0.0, 1.0)
        side = self._side((centers + ahead)[nearest], heading[nearest], aside[nearest], radius)
        # A node that lies on the other side of the path, but within reach, is brought round.
        offset = np.maximum(length(aside), radius)
        passing = 0.5 * ahead + offset * unit(aside + 1.1 * radius**3 / offset**2 * side)
        share = np.clip(2.0 * speed / _PASSING_SPEED - 1.0, 0.0, 1.0)
        planes = touching(centers, radius, share * passing + (1.0 - share) * away)

        # A plane that cannot be reached would have the MPC throw the vehicle about.
        coasting = state.position + _TIMES * state.velocity
        nearest_reach = (planes[:, :3] * coasting).sum(axis=1) - self._reach
        planes[:, 3] = np.maximum(planes[:, 3], nearest_reach)
        return planes

    def _side(self, passage: Array, heading: Array, aside: Array, radius: float) -> Array:
        """Where the vehicle already is, unless that is undecided or there is no room."""
        space = self._space
        inwards = 0.5 * (space.lower + space.upper) - passage
        across = unit(np.array([-heading[1], heading[0] + 1e-3, 0.0]))
        across *= 1.0 if across @ inwards > -radius else -1.0
        side = unit(aside + 0.1 * radius * across)
        place = passage + radius * side
        return side if ((space.lower < place) & (place < space.upper)).all() else across
