"""The free space: the arena less its solids, shrunk by a margin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flightstack.arrays import Array
from flightstack.config.arena import Arena
from flightstack.reference.obstacles import Obstacle, solids_of
from flightstack.reference.solids import Solid, clearance

_TOLERANCE = 1e-3  # m
_LIMIT_NAMES = (("wall",) * 2, ("wall",) * 2, ("floor", "ceiling"))
_BODY_CLEARANCE = 0.1  # m, the least that a plan leaves between the vehicle and anything solid


def body_margin(radius: float) -> float:
    """m, the least distance from the centre of a vehicle of this radius to anything solid."""
    return radius + _BODY_CLEARANCE


@dataclass(frozen=True)
class FreeSpace:
    """Where the vehicle's centre may be. Metres, world frame."""

    lower: Array
    upper: Array
    solids: tuple[Solid, ...]  # grown by their margins
    margin: float
    frame_margin: float  # from the bars of gates

    @staticmethod
    def inside(
        arena: Arena,
        obstacles: Sequence[Obstacle | Solid],
        margin: float,
        frame_margin: float | None = None,
    ) -> "FreeSpace":
        frame_margin = margin if frame_margin is None else frame_margin
        grown = tuple(
            replace(each, radius=each.radius + (frame_margin if each.is_frame else margin))
            for each in solids_of(obstacles)
        )
        return FreeSpace(arena.lower + margin, arena.upper - margin, grown, margin, frame_margin)

    @staticmethod
    def for_plans(
        arena: Arena, obstacles: Sequence[Obstacle | Solid], radius: float
    ) -> "FreeSpace":
        """With `arena.margin`, or more for a large vehicle. Gates are passed as near as is safe."""
        least = body_margin(radius)
        return FreeSpace.inside(arena, obstacles, max(arena.margin, least), least)

    @cached_property
    def spheres(self) -> Array:
        """(n, 4): centre, and radius with the margin."""
        rows = [(*each.center, each.radius) for each in self.solids if each.is_sphere]
        return np.array(rows).reshape(-1, 4)

    @cached_property
    def boxes(self) -> tuple[Solid, ...]:
        return tuple(each for each in self.solids if not each.is_sphere)

    def without_floor(self) -> "FreeSpace":
        """For taking off and landing."""
        return replace(self, lower=np.subtract(self.lower, (0.0, 0.0, self.margin + 2.0)))

    def clearance(self, positions: Array) -> Array:
        """m from (n, 3) positions to the nearest solid's margin; infinite without solids."""
        return clearance(self.solids, positions)

    def box_planes(self, positions: Array, count: int) -> Array:
        """(n, count, 4): for each of n positions, half-spaces a · p ≤ b as rows (a, b).

        They touch the `count` nearest boxes, at most `len(boxes)`, where those are nearest. A box
        is convex, so whatever obeys its plane is clear of it.
        """
        centers, half_sizes, rotations, radii = self._box_arrays
        local = np.einsum("nbi,bij->nbj", positions[:, None] - centers, rotations)
        beyond = np.abs(local) - half_sizes
        deepest = beyond.max(axis=2, keepdims=True)
        way = np.where(deepest > 0.0, np.maximum(beyond, 0.0), np.eye(3)[beyond.argmax(axis=2)])
        way /= np.linalg.norm(way, axis=2, keepdims=True)
        distance = (way * beyond).sum(axis=2) - radii
        inwards = -np.einsum("bij,nbj->nbi", rotations, np.copysign(way, local))
        bound = (inwards * positions[:, None]).sum(axis=2) + distance
        nearest = np.sort(np.argsort(distance, axis=1)[:, :count], axis=1)
        return np.take_along_axis(np.dstack([inwards, bound]), nearest[:, :, None], axis=1)

    @cached_property
    def _box_arrays(self) -> tuple[Array, ...]:
        shapes = {"center": (3,), "half_size": (3,), "rotation": (3, 3), "radius": ()}
        return tuple(
            np.array([getattr(box, name) for box in self.boxes], dtype=float).reshape(-1, *shape)
            for name, shape in shapes.items()
        )

    def obstacle_below(self, position: Array) -> bool:
        """Whether a descent from here would cut well into a solid's margin."""
        return any(
            position[2] > solid.center[2]
            and _distance_from_above(solid, position[None, :2])[0] < -0.5 * self._margin_of(solid)
            for solid in self.solids
        )

    def above_clear_floor(self, position: Array) -> Array:
        """A place near `position`, inside the box, from which the way down is free."""
        point = np.clip(position, self.without_floor().lower, self.upper)
        below = [each for each in self.solids if each.center[2] - each.extent[2] < point[2]]
        places = np.vstack([point[:2], *(_outline(solid, point) for solid in below)])
        barred = ((places < self.lower[:2]) | (places > self.upper[:2])).any(axis=1)
        for solid in below:
            barred |= _distance_from_above(solid, places) < 0.0
        cost = np.linalg.norm(places - point[:2], axis=1) + 1e6 * barred
        return np.append(places[cost.argmin()], point[2])

    def arena_conflict(self, positions: Array) -> str | None:
        """In words, the worst way in which these (n, 3) positions leave the box."""
        reached = np.array([positions.min(axis=0), positions.max(axis=0)])
        limits = np.array([self.lower, self.upper])
        excess = (reached - limits) * [[-1.0], [1.0]]
        side, axis = divmod(int(excess.argmax()), 3)
        if excess[side, axis] <= _TOLERANCE:
            return None
        needed = math.ceil(100.0 * np.maximum(excess[:, axis], 0.0).sum()) / 100.0
        return (
            f"it reaches {'xyz'[axis]} = {reached[side, axis]:.2f} m, and the arena allows "
            f"{limits[side, axis]:.2f} m (its {_LIMIT_NAMES[axis][side]} with the margin): "
            f"it needs {needed:.2f} m more room"
            + (", counting the other side" if excess[1 - side, axis] > _TOLERANCE else "")
        )

    def obstacle_conflict(self, positions: Array) -> str | None:
        for solid in self.solids:
            distances = solid.distance(positions)
            if distances.min() < -_TOLERANCE:
                margin = self._margin_of(solid)
                gap = distances.min() + margin
                how = f"comes within {gap:.2f} m of" if gap > 0.0 else "goes into"
                x, y, z = positions[distances.argmin()]
                return (
                    f"it {how} {solid.name} at [{x:.2f}, {y:.2f}, {z:.2f}], and the vehicle's "
                    f"centre must keep {margin:.2f} m from it"
                )
        return None

    def conflict(self, positions: Array) -> str | None:
        return self.arena_conflict(positions) or self.obstacle_conflict(positions)

    def _margin_of(self, solid: Solid) -> float:
        return self.frame_margin if solid.is_frame else self.margin


def _distance_from_above(solid: Solid, places: Array) -> Array:
    """From places (n, 2) on the floor to the solid's shadow."""
    return solid.distance(np.column_stack([places, np.full(len(places), solid.center[2])]))


def _outline(solid: Solid, near: Array) -> Array:
    """Places (n, 2) just outside the solid's shadow: around it, and straight out from `near`."""
    bearings = np.linspace(0.0, 2.0 * np.pi, 16, endpoint=False)
    ring = np.column_stack([np.cos(bearings), np.sin(bearings)]).round(12)
    turn, half = solid.rotation[:2, :2], np.array(solid.half_size[:2])
    abreast = np.clip((near - solid.center)[:2] @ turn, -half, half)
    edge = np.where(ring == 0.0, abreast, np.sign(ring) * half)
    return np.add(solid.center[:2], (edge + (solid.radius + _TOLERANCE) * ring) @ turn.T)
