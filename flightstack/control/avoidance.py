"""Fixed obstacles as the MPC sees them: at each node, a plane that touches each of the nearest.

Every obstacle is convex, so whatever stays behind its plane is clear of it. The planes follow the
last solution, and so slide round an obstacle from tick to tick.
"""

import numpy as np

from flightstack.arrays import Array
from flightstack.reference.space import FreeSpace

_NEAREST_BOXES = 4  # all of a gate
_NEAREST_SPHERES = 3


class Avoidance:
    def __init__(self, space: FreeSpace) -> None:
        self._space, self._boxes = space, min(len(space.boxes), _NEAREST_BOXES)
        self.count = self._boxes + min(len(space.spheres), _NEAREST_SPHERES)  # of planes at a node

    def write(self, planes: Array, position: Array) -> None:
        """Fill (nodes, count, 4) with half-spaces a · p ≤ b, for these positions at the nodes."""
        if self._boxes:
            planes[:, : self._boxes] = self._space.box_planes(position, self._boxes)
        if self.count > self._boxes:
            planes[:, self._boxes :] = self._sphere_planes(position)

    def _sphere_planes(self, position: Array) -> Array:
        spheres = self._space.spheres[None]
        if spheres.shape[1] > _NEAREST_SPHERES:
            gaps = length(position[:, None] - spheres[..., :3])[..., 0] - spheres[..., 3]
            spheres = spheres[0, np.sort(np.argsort(gaps, axis=1)[:, :_NEAREST_SPHERES], axis=1)]
        centers = spheres[..., :3]
        return touching(centers, spheres[..., 3:], position[:, None] - centers)


def touching(centers: Array, radius: Array | float, outwards: Array) -> Array:
    """The half-spaces that touch spheres on the side of `outwards`."""
    inwards = -unit(np.add(outwards, (0.0, 0.0, 1e-9)))
    bound = (inwards * centers).sum(axis=-1, keepdims=True) - radius
    return np.concatenate([inwards, bound], axis=-1)


def length(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(length(vectors), 1e-12)
