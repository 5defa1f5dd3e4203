"""The one shape of everything solid: an upright box with rounded edges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import ZERO, Array, Three
from flightstack.lie import so3


@dataclass(frozen=True)
class Solid:
    """The points within `radius` of a box. A sphere has no `half_size`, and a box no `radius`."""

    name: str  # for messages, such as "obstacle 2" or "gate 3"
    center: Three  # m, world
    half_size: Three = ZERO  # m, along its own axes
    yaw: float = 0.0  # rad, of its own axes about world z
    radius: float = 0.0  # m
    is_frame: bool = False  # a bar of a gate, which is meant to be passed closely

    @property
    def is_sphere(self) -> bool:
        return not any(self.half_size)

    @property
    def rotation(self) -> Array:
        """Its own axes to the world's."""
        return so3.from_yaw_pitch_roll(self.yaw)

    @property
    def extent(self) -> Array:
        """m, how far it reaches from its centre along each world axis."""
        return np.abs(self.rotation) @ self.half_size + self.radius

    def corners(self) -> Array:
        """(8, 3) m, world, of the box. Bits 2, 1 and 0 of the index are the sides in x, y and z."""
        signs = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])
        return np.add(self.center, (signs * self.half_size) @ self.rotation.T)

    def distance(self, points: ArrayLike) -> Array:
        """m from the surface to points (..., 3); negative inside."""
        beyond = np.abs(self._local(points)) - self.half_size
        outside = np.linalg.norm(np.maximum(beyond, 0.0), axis=-1)
        return outside + np.minimum(beyond.max(axis=-1), 0.0) - self.radius

    def normal(self, points: ArrayLike) -> Array:
        """The unit vectors (..., 3) along which `distance` grows."""
        local = self._local(points)
        beyond = np.abs(local) - self.half_size
        inside = beyond.max(axis=-1, keepdims=True) <= 0.0
        way = np.where(inside, np.eye(3)[beyond.argmax(axis=-1)], np.maximum(beyond, 0.0))
        way = np.copysign(way, local) @ self.rotation.T
        return way / np.linalg.norm(way, axis=-1, keepdims=True)

    def _local(self, points: ArrayLike) -> Array:
        return np.subtract(points, self.center) @ self.rotation


def clearance(solids: Sequence[Solid], points: ArrayLike) -> Array:
    """m from points (..., 3) to the nearest surface: negative inside, infinite without solids."""
    least = np.full(np.shape(points)[:-1], math.inf)
    for solid in solids:
        least = np.minimum(least, solid.distance(points))
    return least
