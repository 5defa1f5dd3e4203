"""The way round solids: the shortest chain of straight lines in a visibility graph."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.planning.refusal import UnflyableError
from flightstack.reference.solids import Solid
from flightstack.reference.space import FreeSpace

_DIRECTIONS = np.array(
    [each for each in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(each)]
)
_AROUND_SPHERE = 1.12  # radii; the line between two neighbouring nodes then clears the sphere
_GRAZE = 2e-3  # m, by which a line may cut into a margin
_MOST_SOLIDS = 40  # in the way of one leg
_ROUNDING_ROOM = 0.08  # m beyond the margin, for the curve that rounds a transit's corners
_CLIMB_COST = 3.0  # round rather than over: climbing leaves the cameras' best view


def detour(start: Array, end: Array, space: FreeSpace, *, spheres: bool) -> list[Array]:
    """The corners of a transit between two free places, round boxes and, if asked, spheres."""
    ends, solids = np.array([start, end]), space.solids
    if spheres:
        solids = tuple(_roomier(each, ends) if each.is_sphere else each for each in solids)
    blockers = in_the_way(ends, solids if spheres else space.boxes)
    if not blockers:
        return []
    if conflict := space.obstacle_conflict(start[None]):
        raise UnflyableError(f"where the step before it ends, {conflict}", final=True)
    corners = shortest(start, end, solids, space, _ROUNDING_ROOM, _CLIMB_COST)
    if corners is None:
        raise UnflyableError(
            f"{blockers[0].name} is in the way, and no way round it keeps {space.margin:.2f} m "
            "from the walls and the obstacles; make a gap twice that wide",
            final=True,
        )
    return list(corners[1:-1])


def _roomier(sphere: Solid, ends: Array) -> Solid:
    """Grown for the curve that rounds a corner, as far as the transit's ends allow."""
    room = np.clip(sphere.distance(ends).min(), 0.0, _ROUNDING_ROOM)
    return replace(sphere, radius=sphere.radius + float(room))


def shortest(
    start: Array,
    end: Array,
    solids: Sequence[Solid],
    space: FreeSpace,
    stand_off: float = 0.03,
    climb_cost: float = 1.0,
) -> Array | None:
    """The corners (n, 3) with both ends, `stand_off` metres from boxes, or None without a way.

    The graph has nodes only around the solids that have been in the way so far.
    """
    ends = np.array([start, end])
    known: list[Solid] = []
    found = in_the_way(ends, solids)
    corners: Array | None = ends
    while found and len(known) < _MOST_SOLIDS:
        known += found
        nodes = np.vstack([_around(solid, ends.mean(axis=0), stand_off) for solid in known])
        nodes = np.clip(nodes, space.lower + _GRAZE, space.upper - _GRAZE)
        covered = np.array([solid.distance(nodes) < 0.0 for solid in solids])
        corners = _search(np.vstack([ends, nodes[~covered.any(axis=0)]]), known, climb_cost)
        if corners is None:  # then the way, if any, leads round their neighbours
            found = [solid for solid, rows in zip(solids, covered, strict=True) if rows.any()]
        else:
            found = in_the_way(corners, solids)
        found = [solid for solid in found if solid not in known]
    return None if found else corners


def _around(solid: Solid, near: Array, stand_off: float) -> Array:
    """Points just outside: a box's corners, and its edges both midway and abreast of `near`."""
    if solid.is_sphere:
        units = _DIRECTIONS / np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)
        return solid.center + _AROUND_SPHERE * solid.radius * units
    reach = np.add(solid.half_size, solid.radius + stand_off)
    abreast = np.clip((near - solid.center) @ solid.rotation, -reach, reach)
    edges = _DIRECTIONS[np.abs(_DIRECTIONS).sum(axis=1) >= 2.0] * reach
    local = np.unique(np.vstack([edges, np.where(edges == 0.0, abreast, edges)]), axis=0)
    return solid.center + local @ solid.rotation.T


def _search(nodes: Array, solids: Sequence[Solid], climb_cost: float) -> Array | None:
    """A* from the first node to the second."""
    travelled, before = np.full(len(nodes), np.inf), np.zeros(len(nodes), int)
    stretched = nodes * (1.0, 1.0, climb_cost)
    to_go = np.linalg.norm(stretched - stretched[1], axis=1)
    travelled[0], index = 0.0, 0
    while index != 1:
        to_go[index] = np.inf  # visited
        through = travelled[index] + np.linalg.norm(stretched - stretched[index], axis=1)
        better = np.flatnonzero(through < travelled - 1e-9)
        for solid in solids:
            better = better[~_cuts(solid, nodes[index], nodes[better], nodes[:2])]
        travelled[better], before[better] = through[better], index
        index = int((travelled + to_go).argmin())
        if travelled[index] + to_go[index] == np.inf:
            return None
    path = [1]
    while path[-1]:
        path.append(before[path[-1]])
    return nodes[path[::-1]]


def in_the_way(corners: Array, solids: Sequence[Solid]) -> list[Solid]:
    least, most, ends = corners.min(axis=0), corners.max(axis=0), corners[[0, -1]]
    centers = np.reshape([solid.center for solid in solids], (-1, 3))
    gaps = np.linalg.norm(centers - np.clip(centers, least, most), axis=1)
    return [
        solid
        for solid, gap in zip(solids, gaps, strict=True)
        if gap < sum(solid.half_size) + solid.radius
        and _cuts(solid, corners[:-1], corners[1:], ends).any()
    ]


def _cuts(solid: Solid, starts: Array, stops: Array, ends: Array) -> NDArray[np.bool_]:
    """Which lines enter the solid. A box's margin is taken square, but spares the leg's `ends`."""
    turn = solid.rotation
    offset, travel = (starts - solid.center) @ turn, (stops - starts) @ turn + 1e-12
    if solid.is_sphere:
        share = np.clip(-(offset * travel).sum(axis=1) / (travel**2).sum(axis=1), 0.0, 1.0)
        return np.linalg.norm(offset + share[:, None] * travel, axis=1) < solid.radius - _GRAZE
    spared = (np.abs((ends - solid.center) @ turn) - solid.half_size).max(axis=1).min()
    reach = np.add(solid.half_size, min(solid.radius, spared) - _GRAZE)
    crossings = np.array([(side * reach - offset) / travel for side in (-1.0, 1.0)])
    enters, leaves = crossings.min(axis=0).max(axis=1), crossings.max(axis=0).min(axis=1)
    return np.maximum(enters, 0.0) < np.minimum(leaves, 1.0)
