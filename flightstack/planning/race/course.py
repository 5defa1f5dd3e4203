"""A race's gates as regions that the vehicle's centre must visit in order."""

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.planning.race.allowances import ball_margin
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.steps import Race
from flightstack.reference.obstacles import Gate, solids_of
from flightstack.reference.solids import Solid
from flightstack.reference.space import FreeSpace

_LEAST_ROOM = 0.005  # m, that a gate must leave the plan on each side
_SLAB = 0.01  # m, half the thickness of a frame's checkpoints
_DEPTH = 0.1  # m before and behind a frame's bars, between which the vehicle goes forwards


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The points within `radius` of `center` whose offset along `axes` lies within the bounds.

    A ball is one checkpoint. A frame is two, before and behind it, so that no plan can just touch
    its plane and turn back.
    """

    name: str  # for messages
    center: Array  # m, world
    point: Array  # m, world: a free one among them
    radius: float = math.inf
    axes: Array = field(default_factory=lambda: np.eye(3))  # as columns
    lower: Array = field(default_factory=lambda: np.full(3, -math.inf))
    upper: Array = field(default_factory=lambda: np.full(3, math.inf))
    opening: Solid | None = None  # of its frame, as a thin panel
    ends_frame: bool = False  # all the way to it lies within the frame's width and height


@dataclass(frozen=True, eq=False)
class Course:
    start: Array  # m, world
    checkpoints: tuple[Checkpoint, ...]  # the last is the finish
    space: FreeSpace  # with the race's own frames


def lay_out(start: Array, step: Race, airframe: Airframe, space: FreeSpace) -> Course:
    """Refuses a gate or a finish that the vehicle cannot be at."""
    from_bars = (
        space.frame_margin if step.gate_margin is None else airframe.radius + step.gate_margin
    )
    space = _with_frames(space, step, from_bars)
    checkpoints: list[Checkpoint] = []
    for number, gate in enumerate(step.gates, start=1):
        name = f"gate {number}"
        if gate.radius is None:
            checkpoints += _frame(name, gate, from_bars, space)
        else:
            usual = ball_margin(gate.radius, airframe)
            margin = usual if step.gate_margin is None else step.gate_margin
            checkpoints.append(_ball(name, gate, gate.radius - margin, space))
    finish = np.array(step.finish)
    for name, place in (("the start", start), ("finish", finish)):
        if conflict := space.conflict(place[None]):
            raise UnflyableError(f"{name}: {conflict}")
    return Course(start, (*checkpoints, Checkpoint("finish", finish, finish)), space)


def _with_frames(space: FreeSpace, step: Race, from_bars: float) -> FreeSpace:
    """The space with all frames at this race's margin, whether or not it held this race's."""
    bars = {
        (bar.center, bar.half_size): replace(bar, radius=from_bars)
        for bar in (*space.solids, *solids_of((), step.gates))
        if bar.is_frame
    }
    obstacles = (solid for solid in space.solids if not solid.is_frame)
    return replace(space, solids=(*obstacles, *bars.values()), frame_margin=from_bars)


def _ball(name: str, gate: Gate, radius: float, space: FreeSpace) -> Checkpoint:
    if radius <= 0.0:
        raise UnflyableError(
            f"{name}: its radius of {gate.radius:g} m leaves no room inside gate_margin; "
            "widen it or lower gate_margin"
        )
    offsets = _grid(np.full(3, radius))
    offsets = offsets[np.linalg.norm(offsets, axis=1) < radius]
    center = np.array(gate.center)
    return Checkpoint(name, center, _free(name, center + offsets[:, None], space)[0], radius)


def _frame(name: str, gate: Gate, from_bars: float, space: FreeSpace) -> list[Checkpoint]:
    assert gate.size is not None
    half_size, center, axes = 0.5 * np.array(gate.size), np.array(gate.center), gate.axes
    room = half_size - from_bars
    if room.min() < _LEAST_ROOM:
        raise UnflyableError(
            f"{name}: its opening is {min(gate.size):.2f} m {('wide', 'high')[room.argmin()]}, and "
            f"the vehicle needs {2.0 * (from_bars + _LEAST_ROOM):.2f} m (the airframe's radius and "
            "gate_margin on each side); widen it or lower gate_margin"
        )
    depth = 0.5 * gate.bar + _DEPTH
    passages = _grid(np.append(0.0, room))[:, None] + np.outer([-1.0, 0.0, 1.0], [depth, 0.0, 0.0])
    before, _, behind = _free(name, center + passages @ axes.T, space)
    width, height = half_size + gate.bar
    opening = Solid(name, gate.center, (0.01, width, height), math.radians(gate.yaw_deg))
    lower, upper = np.append(-depth - _SLAB, -room), np.append(-depth + _SLAB, room)
    entry = Checkpoint(name, center, before, math.inf, axes, lower, upper, opening)
    return [entry, replace(entry, point=behind, lower=-upper, upper=-lower, ends_frame=True)]


def _grid(half_size: Array) -> Array:
    """Offsets (n, 3) inside a box, those nearest to its middle first."""
    ticks = (np.unique(np.linspace(-0.95, 0.95, 9) * half) for half in half_size)
    offsets = np.array(list(itertools.product(*ticks)))
    return offsets[np.linalg.norm(offsets, axis=1).argsort(kind="stable")]


def _free(name: str, candidates: Array, space: FreeSpace) -> Array:
    """The first of the (n, k, 3) candidates whose k points are all free."""
    for tried in (candidates[:1], candidates):
        inside = ((tried > space.lower) & (tried < space.upper)).all(axis=2)
        free = (inside & (space.clearance(tried) > 0.0)).all(axis=1)
        if free.any():
            return tried[free.argmax()]
    cause = space.conflict(candidates[0]) or "it lies on the edge of the free space"
    raise UnflyableError(f"{name}: {cause}")
