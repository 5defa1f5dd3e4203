"""The way round boxes: the shortest chain of straight lines between places beside their edges."""

import itertools

import numpy as np

from flightstack.arrays import Array
from flightstack.planning.refusal import UnflyableError
from flightstack.reference.solids import Solid, clearance
from flightstack.reference.space import FreeSpace

_ROOM = 0.08  # m beyond the margin, for the curve that rounds the corners
_CLIMB_COST = 3.0  # round rather than over: climbing leaves the cameras' best view
_SOLIDS_MAX = 24


def route(start: Array, end: Array, space: FreeSpace) -> list[Array]:
    """The corners between two free places; none unless a box is in the way."""
    line = np.array([start]), np.array([end])
    known = [box for box in space.boxes if _blocks(box, *line).any()]
    if not known:
        return []
    if conflict := space.obstacle_conflict(line[0]):
        raise UnflyableError(f"where the step before it ends, {conflict}", final=True)
    first = known[0].name
    while len(known) <= _SOLIDS_MAX and (chain := _shortest(start, end, known, space)) is not None:
        met = [
            solid
            for solid in space.solids
            if solid not in known and _blocks(solid, chain[:-1], chain[1:]).any()
        ]
        if not met:
            return list(chain[1:-1])
        known += met
    raise UnflyableError(
        f"{first} is in the way, and no way round it keeps {space.margin:.2f} m from the walls and "
        "the obstacles; give waypoints that lead round it, or make more room",
        final=True,
    )


def _shortest(start: Array, end: Array, solids: list[Solid], space: FreeSpace) -> Array | None:
    from scipy.sparse.csgraph import dijkstra

    places = np.vstack([_beside(solid, start, end) for solid in solids])
    inside = ((places >= space.lower) & (places <= space.upper)).all(axis=1)
    places = np.vstack([start, end, places[inside & (clearance(space.solids, places) > 0.0)]])
    first, second = np.triu_indices(len(places), 1)
    for solid in solids:
        free = ~_blocks(solid, places[first], places[second])
        first, second = first[free], second[free]
    costs = np.zeros((len(places), len(places)))
    steps = (places[first] - places[second]) * (1.0, 1.0, _CLIMB_COST)
    costs[first, second] = np.linalg.norm(steps, axis=1) + 0.05  # no needless corners
    _, before = dijkstra(costs, directed=False, indices=0, return_predecessors=True)
    chain = [1]
    while chain[-1] > 0:
        chain.append(before[chain[-1]])
    return places[chain[::-1]] if chain[-1] == 0 else None


def _beside(solid: Solid, start: Array, end: Array) -> Array:
    """Places along the edges of a slightly larger box: their ends, and abreast of the journey."""
    half = np.add(solid.half_size, solid.radius + _ROOM)
    journey = (np.array([start, 0.5 * (start + end), end]) - solid.center) @ solid.rotation
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=3))) * half
    places = [corners]
    for axis, abreast in itertools.product(range(3), np.clip(journey, -half, half)):
        places.append(np.where(np.arange(3) == axis, abreast, corners))
    return np.add(solid.center, np.unique(np.vstack(places).round(6), axis=0) @ solid.rotation.T)


def _blocks(solid: Solid, starts: Array, ends: Array) -> Array:
    """Whether each line enters the solid. Along a line the distance is convex, so bisect."""
    step, share = ends - starts, np.full((len(starts), 1), 0.5)
    for halving in range(2, 16):
        slope = (solid.normal(starts + share * step) * step).sum(axis=1, keepdims=True)
        share -= np.sign(slope) * 0.5**halving
    return np.asarray(solid.distance(starts + share * step) < -1e-3)
