"""Obstacles as the MPC sees them: at each node, a plane that touches each of the nearest.

Every obstacle is convex, so whatever stays behind its plane is clear of it. The planes follow the
last solution, and so slide round an obstacle from tick to tick.
"""

from collections.abc import Sequence

import numpy as np

from flightstack.arrays import Array
from flightstack.control.controller import MovingObstacle
from flightstack.control.horizon import TIMES
from flightstack.reference.space import FreeSpace

_NEAREST_BOXES = 4  # all of a gate
_NEAREST_SPHERES = 3
_MOVING_MARGIN = 0.1  # m more, since its path is a guess
_PASSING_SPEED = 1.0  # m/s, from which the vehicle steps aside instead of backing away
_NO_PLANE = (0.0, 0.0, 0.0, 1.0)
_TIMES = TIMES[:, None]


class Avoidance:
    def __init__(self, space: FreeSpace, moving_obstacles: int) -> None:
        self._space, self._moving = space, moving_obstacles
        self._boxes = min(len(space.boxes), _NEAREST_BOXES)
        self._spheres = min(len(space.spheres), _NEAREST_SPHERES)
        self.count = self._boxes + self._spheres + moving_obstacles  # of planes at a node

    def write(
        self, planes: Array, position: Array, velocity: Array, moving: Sequence[MovingObstacle]
    ) -> None:
        """Fill (nodes, count, 4) with half-spaces a · p ≤ b, for this motion at the nodes."""
        boxes, fixed = self._boxes, self._boxes + self._spheres
        if boxes:
            planes[:, :boxes] = self._space.box_planes(position, boxes)
        if self._spheres:
            planes[:, boxes:fixed] = self._sphere_planes(position)
        planes[:, fixed:] = _NO_PLANE
        for slot, obstacle in zip(range(fixed, self.count), moving, strict=False):
            planes[:, slot] = self._passing_planes(obstacle, position, velocity)

    def _sphere_planes(self, position: Array) -> Array:
        spheres = self._space.spheres[None]
        if spheres.shape[1] > self._spheres:
            gaps = _length(position[:, None] - spheres[..., :3])[..., 0] - spheres[..., 3]
            spheres = spheres[0, np.sort(np.argsort(gaps, axis=1)[:, : self._spheres], axis=1)]
        centers = spheres[..., :3]
        return _touching(centers, spheres[..., 3:], position[:, None] - centers)

    def _passing_planes(self, obstacle: MovingObstacle, position: Array, velocity: Array) -> Array:
        """Planes that lean along the obstacle's path, all on one side of it."""
        radius = obstacle.radius + self._space.margin + _MOVING_MARGIN
        speeds = obstacle.velocity + _TIMES * obstacle.acceleration
        centers = obstacle.position + _TIMES * 0.5 * (obstacle.velocity + speeds)
        away, relative = position - centers, speeds - velocity
        heading = _unit(relative)
        ahead = (away * heading).sum(axis=1, keepdims=True) * heading
        aside, nearest = away - ahead, int(_length(away).argmin())
        side = self._side(
            centers[nearest] + ahead[nearest], heading[nearest], aside[nearest], radius
        )
        # A node that lies on the other side of the path, but within reach, is brought round.
        offset = np.maximum(_length(aside), radius)
        passing = 0.5 * ahead + offset * _unit(aside + radius**3 / offset**2 * 1.1 * side)
        share = np.clip(2.0 * _length(relative) / _PASSING_SPEED - 1.0, 0.0, 1.0)
        return _touching(centers, radius, share * passing + (1.0 - share) * away)

    def _side(self, passage: Array, heading: Array, aside: Array, radius: float) -> Array:
        """Where the vehicle already is, unless that is undecided or there is no room."""
        space = self._space
        inwards = 0.5 * (space.lower + space.upper) - passage
        across = _unit(np.array([-heading[1], heading[0] + 1e-3, 0.0]))
        across *= 1.0 if across @ inwards > -radius else -1.0
        side = _unit(aside + 0.1 * radius * across)
        place = passage + radius * side
        return side if ((space.lower < place) & (place < space.upper)).all() else across


def _touching(centers: Array, radius: Array | float, outwards: Array) -> Array:
    inwards = -_unit(np.add(outwards, (0.0, 0.0, 1e-9)))
    bound = (inwards * centers).sum(axis=-1, keepdims=True) - radius
    return np.concatenate([inwards, bound], axis=-1)


def _length(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(_length(vectors), 1e-12)
