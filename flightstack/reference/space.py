"""The free space: the arena less its obstacles, shrunk by a margin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.arena import Arena
from flightstack.reference.obstacles import Obstacle

_TOLERANCE = 1e-3  # m
_LIMIT_NAMES = (("wall",) * 2, ("wall",) * 2, ("floor", "ceiling"))


@dataclass(frozen=True)
class FreeSpace:
    """Where the vehicle's centre may be. Metres, world frame."""

    lower: Array
    upper: Array
    spheres: Array  # (n, 4): centre, and radius with the margin
    margin: float

    @staticmethod
    def inside(arena: Arena, obstacles: Sequence[Obstacle], margin: float) -> "FreeSpace":
        spheres = np.array([(*each.center, each.radius + margin) for each in obstacles])
        return FreeSpace(arena.lower + margin, arena.upper - margin, spheres.reshape(-1, 4), margin)

    def without_floor(self) -> "FreeSpace":
        """For taking off and landing."""
        return replace(self, lower=np.subtract(self.lower, (0.0, 0.0, self.margin + 2.0)))

    def obstacle_below(self, position: Array) -> bool:
        """Whether a descent from here would cut well into an obstacle's margin."""
        offset = position - self.spheres[:, :3]
        reach = self.spheres[:, 3] - 0.5 * self.margin
        return bool(((np.hypot(offset[:, 0], offset[:, 1]) < reach) & (offset[:, 2] > 0.0)).any())

    def above_clear_floor(self, position: Array) -> Array:
        """A place near `position`, inside the box, from which the way down is free."""
        point = np.clip(position, self.without_floor().lower, self.upper)
        if not len(self.spheres):
            return point
        bearings = np.linspace(0.0, 2.0 * np.pi, 16, endpoint=False)
        ring = np.column_stack([np.cos(bearings), np.sin(bearings)])
        centers, radii = self.spheres[:, None, :2], self.spheres[:, 3]
        places = np.vstack([point[:2], *(centers + (radii[:, None, None] + _TOLERANCE) * ring)])
        below = self.spheres[:, 2] - radii < point[2]
        blocked = (np.linalg.norm(places - centers, axis=2) < radii[:, None])[below].any(axis=0)
        outside = ((places < self.lower[:2]) | (places > self.upper[:2])).any(axis=1)
        cost = np.linalg.norm(places - point[:2], axis=1) + 1e6 * (blocked | outside)
        return np.append(places[cost.argmin()], point[2])

    def arena_conflict(self, positions: Array) -> str | None:
        """In words, the worst way in which these (n, 3) positions leave the box."""
        reached = np.array([positions.min(axis=0), positions.max(axis=0)])
        limits = np.array([self.lower, self.upper])
        excess = (reached - limits) * [[-1.0], [1.0]]
        side, axis = divmod(int(excess.argmax()), 3)
        if excess[side, axis] <= _TOLERANCE:
            return None
        return (
            f"it reaches {'xyz'[axis]} = {reached[side, axis]:.2f} m, and the arena allows "
            f"{limits[side, axis]:.2f} m (its {_LIMIT_NAMES[axis][side]} with arena.margin)"
        )

    def obstacle_conflict(self, positions: Array) -> str | None:
        for number, sphere in enumerate(self.spheres, start=1):
            distance = np.linalg.norm(positions - sphere[:3], axis=1).min()
            if distance < sphere[3] - _TOLERANCE:
                return (
                    f"it comes within {distance:.2f} m of the centre of obstacle {number}, which "
                    f"needs {sphere[3]:.2f} m (its radius with arena.margin)"
                )
        return None

    def conflict(self, positions: Array) -> str | None:
        return self.arena_conflict(positions) or self.obstacle_conflict(positions)
