"""What the vehicle must not touch: walls, ceiling, obstacles and other bodies, and how near it is.

Distances are taken from the vehicle's outline, the flat disc that its propellers sweep.
"""

import math
from collections.abc import Sequence

import numpy as np

from flightstack.arrays import ZERO, Three
from flightstack.config.arena import Arena
from flightstack.reference.solids import Solid

from .body import Body
from .scripted import ScriptedBody
from .settings import SimSettings
from .ticks import TICK

WALL, CEILING = "the arena's wall", "the arena's ceiling"

_WALL_DEPTH = 10.0  # m
_DISC_RADIUS = 0.95 / 0.3  # in half heights of the body's box: the disc just fits the sphere
_SPEED_RESERVE = 1.0  # m/s, that may be gained before the next measurement
_NEAR = 0.005  # m
_PATIENCE = 10  # ticks between measurements, at most


class Room:
    def __init__(
        self, arena: Arena, settings: SimSettings, solids: Sequence[Solid], body: Body
    ) -> None:
        self.next_tick = 0  # at which `measure` is due: until then nothing can be touched
        self._body, self._least = body, math.inf
        self._half_height = body.half_size[2]
        self._radius = _DISC_RADIUS * self._half_height
        self._reach = math.hypot(self._radius, self._half_height)
        self._outline = body.scene.add_disc(self._radius, self._half_height)
        self._lower, self._upper = arena.lower.tolist(), arena.upper.tolist()
        if not settings.net:
            for wall in _walls(arena):
                body.scene.add(wall, yielding=body.mass)

        self._moving = [each for each in settings.body if each.radius is not None]
        balls = [Solid(f"the body '{b.name}'", ZERO, radius=b.radius or 0.0) for b in self._moving]
        self._solids = [*balls, *solids]
        self._handles: dict[int, int] = {}  # of those that were near, and so are in the scene
        self._centers = np.reshape([each.center for each in self._solids], (-1, 3))
        self._rotations = np.reshape([each.rotation for each in self._solids], (-1, 3, 3))
        self._half_sizes = np.reshape([each.half_size for each in self._solids], (-1, 3))
        self._radii = np.array([each.radius for each in self._solids])
        self._fastest = max((each.speed_max for each in self._moving), default=0.0)

    def measure(self, ticks: int, since_arming: float) -> str | None:
        """The name of what the vehicle touches, if anything."""
        body = self._body
        clearance, name = self._nearest_wall()
        if self._solids:
            self._move(self._moving, since_arming)
            clearance, name = self._nearest_solid(clearance, name)
        self._least = min(self._least, clearance)
        speed = math.hypot(*body.velocity) + self._reach * math.hypot(*body.rates)
        travel = (speed + self._fastest + _SPEED_RESERVE) * TICK
        safe_ticks = max(int(clearance / travel), 1)
        self.next_tick = ticks + min(safe_ticks, _PATIENCE - ticks % _PATIENCE)
        body.near_solid = clearance < _NEAR + travel
        return name if clearance <= 0.0 else None

    def take_clearance(self) -> float:
        """m, the least since the last call."""
        least, self._least = self._least, math.inf
        return least

    def _nearest_wall(self) -> tuple[float, str]:
        (x, y, z), (x0, y0, _), (x1, y1, z1) = self._body.position, self._lower, self._upper
        across_x, across_y, upwards = (
            self._half_height * abs(cosine) + self._radius * math.sqrt(abs(1.0 - cosine * cosine))
            for cosine in self._body.rows[2::3]
        )
        wall = min(min(x - x0, x1 - x) - across_x, min(y - y0, y1 - y) - across_y)
        return min((wall, WALL), (z1 - z - upwards, CEILING))

    def _nearest_solid(self, clearance: float, name: str) -> tuple[float, str]:
        """Of those nearer than `clearance`. The distance to the centre rules out most."""
        body, scene = self._body, self._body.scene
        local = np.einsum("ni,nij->nj", body.position - self._centers, self._rotations)
        beyond = np.maximum(np.abs(local) - self._half_sizes, 0.0)
        bounds = np.sqrt((beyond * beyond).sum(axis=1)) - self._radii - self._reach
        for index in bounds.argsort().tolist():
            if bounds[index] > max(clearance, _NEAR):
                break
            if index not in self._handles:
                self._handles[index] = scene.add(self._solids[index])
                scene.move(self._handles[index], self._centers[index], self._solids[index].yaw)
            gap = scene.distance(
                self._outline, body.position, body.quaternion_xyzw, self._handles[index]
            )
            clearance, name = min((clearance, name), (gap, self._solids[index].name))
        return clearance, name

    def _move(self, bodies: Sequence[ScriptedBody], since_arming: float) -> None:
        for index, scripted in enumerate(bodies):
            self._centers[index] = position = scripted.position_at(since_arming)
            if index in self._handles:
                self._body.scene.move(self._handles[index], position, 0.0)


def _walls(arena: Arena) -> list[Solid]:
    """Four walls and the ceiling, too thick for anything to pass through."""
    middle, half = 0.5 * (arena.lower + arena.upper), 0.5 * np.array(arena.size)
    walls = []
    for axis, side in ((0, -1), (0, 1), (1, -1), (1, 1), (2, 1)):
        center, half_size = middle.copy(), half + _WALL_DEPTH
        center[axis] += side * (half[axis] + 0.5 * _WALL_DEPTH)
        half_size[axis] = 0.5 * _WALL_DEPTH
        walls.append(Solid(WALL, _three(center.tolist()), _three(half_size.tolist())))
    return walls


def _three(values: list[float]) -> Three:
    x, y, z = values
    return x, y, z
