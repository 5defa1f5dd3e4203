"""The room, the obstacles, the gates and the vehicle's size, from the files embedded in a log.

What cannot be understood is left out, so that a log outlives changes to those files.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import ValidationError

from flightstack import colours
from flightstack.arrays import Array
from flightstack.reference.obstacles import Gate, Obstacle, solids_of
from flightstack.reference.solids import Solid

Shape = TypeVar("Shape", Gate, Obstacle)

_RADIUS = 0.25  # m, of a vehicle whose log does not say
_STEPS_MAX = 100_000
# Corners as in `Solid.corners`: an edge joins two whose indices differ in one bit.
_EDGES = [(corner, corner | bit) for corner in range(8) for bit in (1, 2, 4) if not corner & bit]


class Drawn(NamedTuple):
    solid: Solid
    label: str  # in a legend
    colour: str
    opacity: float


@dataclass(frozen=True)
class Scene:
    arena: tuple[Array, Array] | None  # m, the lower and the upper corner
    obstacles: tuple[Solid, ...]
    gates: tuple[Gate, ...]  # each once, however often it is passed
    stands: tuple[Solid, ...]  # of a simulated room
    radius: float  # m, of the sphere that holds the vehicle

    @classmethod
    def of(cls, mission: Any, rig: Any, live_steps: Iterable[Any] = ()) -> Self:
        size, floor = _vector(rig, "arena.size"), _vector(rig, "arena.floor_center")
        arena = None
        if size is not None and floor is not None:
            lower = floor - size * (0.5, 0.5, 0.0)
            arena = lower, lower + size
        steps = {id(step): step for step in (*flown_steps(mission), *live_steps)}  # repeats once
        gates = [gate for step in steps.values() for gate in gates_of(step)]
        gates += _shapes(Gate, look_up(mission, "gate"))
        radius = look_up(rig, "airframe.radius")
        return cls(
            arena,
            solids_of(_shapes(Obstacle, look_up(mission, "obstacle"))),
            tuple(dict.fromkeys(gates)),
            tuple(_stands(rig, floor[2])) if floor is not None else (),
            float(radius) if isinstance(radius, int | float) else _RADIUS,
        )

    @property
    def solids(self) -> tuple[Solid, ...]:
        """The obstacles, then the bars of the frames."""
        return solids_of(self.obstacles, self.gates)

    @property
    def drawn(self) -> list[Drawn]:
        """Everything that a picture shows of it, but for the arena."""
        balls = [
            Solid("gate", each.center, radius=each.radius) for each in self.gates if each.radius
        ]
        return [
            *(Drawn(each, "obstacle", colours.OBSTACLE, 0.4) for each in self.obstacles),
            *(Drawn(each, "stand", colours.OBSTACLE, 0.2) for each in self.stands),
            *(Drawn(each, "gate", colours.GATE, 1.0) for each in solids_of((), self.gates)),
            *(Drawn(each, "gate", colours.GATE, 0.25) for each in balls),
        ]

    @property
    def arena_edges(self) -> Array:
        """(12, 2, 3) m, or none."""
        if self.arena is None:
            return np.empty((0, 2, 3))
        return np.array(list(product(*zip(*self.arena, strict=True))))[_EDGES]


def vehicle_outline(radius: float) -> tuple[Array, Array, Array]:
    """Segments (n, 2, 3) in body axes: arms and rear rotors, front rotors, and the thrust axis."""
    hubs = 0.48 * radius * np.array([[1.0, 1.0, 0.0], [1.0, -1.0, 0.0], [-1, -1, 0], [-1, 1, 0]])
    angle = np.linspace(0.0, math.tau, 17)
    rim = radius * np.column_stack([0.34 * np.cos(angle), 0.34 * np.sin(angle), np.full(17, 0.08)])
    rotors = [segments(hub + rim) for hub in hubs]
    thrust = np.array([[[0.0, 0.0, 0.0], [0.0, 0.0, 0.8 * radius]]])
    return np.vstack([hubs[[[0, 2], [1, 3]]], *rotors[2:]]), np.vstack(rotors[:2]), thrust


def segments(points: Array) -> Array:
    """(n, 2, 3): the pieces of a line through points, less those with an unknown end."""
    pieces = np.stack([points[:-1], points[1:]], axis=1)
    return pieces[np.isfinite(pieces).all(axis=(1, 2))]


def flown_steps(mission: Any) -> list[Any]:
    """A mission's steps with the repeats written out, as the `index` of step events counts them."""
    return list(islice(_unrolled(look_up(mission, "step")), _STEPS_MAX))


def gates_of(step: Any) -> list[Gate]:
    return _shapes(Gate, look_up(step, "gates"))


def look_up(table: Any, key: str) -> Any:
    """The value at a dotted key; None if there is none."""
    for part in key.split("."):
        table = table.get(part) if isinstance(table, dict) else None
    return table


def _unrolled(steps: Any) -> Iterator[Any]:
    for step in steps if isinstance(steps, list) else ():
        if look_up(step, "do") == "repeat" and isinstance(step.get("times"), int):
            once = list(islice(_unrolled(step.get("steps")), _STEPS_MAX))
            for _ in range(min(step["times"], _STEPS_MAX)):
                yield from once
        else:
            yield step


def _shapes(kind: type[Shape], tables: Any) -> list[Shape]:
    shapes = []
    for table in tables if isinstance(tables, list) else ():
        known = {key: look_up(table, key) for key in kind.model_fields}
        with suppress(ValidationError):
            shapes.append(kind.model_validate({k: v for k, v in known.items() if v is not None}))
    return shapes


def _stands(rig: Any, floor: float) -> Iterator[Solid]:
    tables = look_up(rig, "sim.stand") if look_up(rig, "vehicle") == "sim" else None
    for table in tables if isinstance(tables, list) else ():
        match look_up(table, "center"), _vector(table, "size"):
            case [int() | float() as x, int() | float() as y], np.ndarray() as size:
                along, across, up = (0.5 * size).tolist()
                yield Solid("stand", (x, y, floor + up), (along, across, up))


def _vector(table: Any, key: str) -> Array | None:
    match look_up(table, key):
        case [int() | float(), int() | float(), int() | float()] as numbers:
            return np.array(numbers, dtype=float)
    return None
