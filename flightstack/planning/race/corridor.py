"""A convex piece of the free space around each step of a path.

The distance to a solid is concave along a path that passes it, and with such limits the solver
needs five times the iterations. Planes have no curvature, and a step with both ends behind one is
clear all the way. They hold the path near where it was, so they are laid again after each solve.
"""

import math
from typing import NamedTuple

import numpy as np

from flightstack.arrays import Array
from flightstack.reference.solids import Solid
from flightstack.reference.space import FreeSpace

PLANES = 8  # of a step: the bars of two frames
_BISECTIONS = 10


class Corridor(NamedTuple):
    """Both ends of step k keep normals[k] · p ≥ offsets[k], and node k keeps within its box."""

    normals: Array  # (n − 1, PLANES, 3)
    offsets: Array  # (n − 1, PLANES) m; −∞ where there is no plane
    lower: Array  # (n, 3) m, world
    upper: Array


def corridor(space: FreeSpace, positions: Array) -> Corridor:
    """Each step gets a plane on each of its nearest solids. The boxes keep it from all others."""
    starts, travel = positions[:-1], np.diff(positions, axis=0)
    normals, offsets = np.zeros((len(starts), PLANES, 3)), np.full((len(starts), PLANES), -np.inf)
    room = np.full((len(positions), 1), np.inf)
    if space.solids:
        distances = np.column_stack([solid.distance(positions) for solid in space.solids])
        distances = np.minimum(distances[:-1], distances[1:])
        order = distances.argsort(axis=1)
        for index, solid in enumerate(space.solids):
            steps, places = np.nonzero(order[:, :PLANES] == index)
            normals[steps, places], offsets[steps, places] = _plane(
                solid, starts[steps], travel[steps]
            )
        if len(space.solids) > PLANES:
            others = np.take_along_axis(distances, order[:, PLANES, None], axis=1)
            room = np.maximum(np.vstack([others, others[-1:]]), 0.05) / math.sqrt(3.0)
    lower, upper = (
        np.maximum(space.lower, positions - room),
        np.minimum(space.upper, positions + room),
    )
    return Corridor(normals, offsets, lower, upper)


def _plane(solid: Solid, starts: Array, travel: Array) -> tuple[Array, Array]:
    """The planes that touch the solid where it is nearest to each step."""
    nearest = starts + 0.5 * travel
    for halvings in range(2, _BISECTIONS + 2):  # the distance is convex along a line
        slope = (solid.normal(nearest) * travel).sum(axis=1, keepdims=True)
        nearest = nearest - np.sign(slope) * 0.5**halvings * travel
    normal = solid.normal(nearest)
    return normal, (normal * nearest).sum(axis=1) - solid.distance(nearest)
