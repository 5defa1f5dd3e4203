"""Joins the sketches of steps that flow into one another into one smooth path.

Each step is sketched as if it were entered and left at its own speed. Laid end to end, the velocity
jumps where two meet; a correction that vanishes on both sides spreads each jump over time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning import limits, paths
from flightstack.planning.profiles import (
    PEAK_SLOPE,
    Flowing,
    blur,
    blur_keeping_curves,
    smooth_ramp,
)
from flightstack.planning.refusal import UnflyableError, blaming
from flightstack.planning.sketch import Mark, Sketch
from flightstack.planning.sketcher import Approach, MovingStep, Sketcher
from flightstack.planning.steps import MAX_FLOWING_STEPS
from flightstack.reference.flatness import FlatSegment, Tumble
from flightstack.reference.samples import Stance, periods

_PASSES = 6  # each aims better, and leaves more room for the blends
_MISS = 0.005  # m, by which a step's target may be passed
_ROUNDING = 0.12  # s, of the smoothing of a jump in acceleration
_SMOOTH = 1e-3  # m/s² or rad/s², a jump too small for that
_STILL = 0.05  # m/s


@dataclass(frozen=True)
class Routine:
    """Sketches joined into one path. A step between two stops is a routine of one."""

    segment: FlatSegment
    sketches: Sequence[Sketch]
    origins: Sequence[int]  # the row of the path at which each sketch has its row 0
    edges: Sequence[int]  # the rows at which the steps begin, and the last

    def marks(self) -> Iterator[tuple[int, int, Mark]]:
        """Each mark, after the index of its step and its row in the path."""
        for index, (sketch, origin) in enumerate(zip(self.sketches, self.origins, strict=True)):
            yield from ((index, origin + mark.row, mark) for mark in sketch.marks)
            edge = self.edges[index + 1]
            if sketch.target is not None and not sketch.aerobatic and edge < self.edges[-1]:
                passed = self.segment.path(np.array([edge * CONTROL_PERIOD]))[0, :3]
                if math.dist(passed, sketch.target) < 4.0 * _MISS:  # not if the next step stays
                    yield index, edge, Mark("its last position", edge, sketch.target)


def sketch_routine(
    steps: Sequence[MovingStep], start: Stance, sketcher: Sketcher, effort: int
) -> Routine:
    if len(steps) > MAX_FLOWING_STEPS:
        limit = f"the limit is {MAX_FLOWING_STEPS:,}"
        raise UnflyableError(f"{len(steps):,} steps flow into one another, and {limit}", final=True)
    aims = np.zeros((len(steps), 3))
    pads = np.zeros((len(steps), 2), dtype=int)  # rows of steady flight before and after each
    for _ in range(_PASSES):
        sketches: list[Sketch] = []
        pieces: list[Array] = []
        stance, arrival, seconds = start, np.zeros(3), 0.0
        for index, step in enumerate(steps):
            flowing = Flowing(index > 0, index < len(steps) - 1)
            with blaming(index):
                sketch = sketcher.sketch(
                    step, Approach(stance, flowing, arrival, aims[index], effort)
                )
                if len(steps) == 1:  # so that a long path is never held in memory
                    return Routine(sketch.segment, [sketch], [0], [0, sketch.segment.length])
                sketches.append(sketch)
                pieces.append(_extended(sketch.segment.points(), *pads[index]))
                seconds += (len(pieces[-1]) - 1) * CONTROL_PERIOD
                limits.require_time(seconds)
                if any(each.aerobatic for each in sketches):
                    limits.require_solvable(seconds, "aerobatics needs the solver")
            stance = Stance(pieces[-1][-1, :3], pieces[-1][-1, 3])
            arrival = (pieces[-1][-1, :3] - pieces[-1][-2, :3]) / CONTROL_PERIOD

        routine, needed = _joined(sketches, pieces, pads, sketcher.airframe)
        misses = _misses(routine, pieces)
        if (needed <= pads).all() and np.abs(misses).max() < _MISS:
            break
        aims, pads = aims + misses, np.maximum(pads, needed)
    return routine


def _extended(points: Array, before: int, after: int) -> Array:
    """From the same start, with steady flight for some rows at each end."""
    first, last = points[1] - points[0], points[-1] - points[-2]
    lead_in = points[0] + np.outer(np.arange(before), first)
    points = points + before * first
    return np.vstack([lead_in, points, points[-1] + np.outer(np.arange(1, after + 1), last)])


def _joined(
    sketches: Sequence[Sketch], pieces: Sequence[Array], pads: Array, airframe: Airframe
) -> tuple[Routine, Array]:
    """The routine, and the rows of steady flight that its blends need."""
    seams = [0, *accumulate(len(piece) - 1 for piece in pieces)]
    points = np.vstack([piece[:-1] for piece in pieces] + [pieces[-1][-1:]])
    needed, reaches, curved = np.zeros_like(pads), [], []
    for index, (before, after) in enumerate(pairwise(pieces)):
        seam, pair = seams[index + 1], sketches[index : index + 2]
        jump = (after[1] - after[0] - before[-1] + before[-2]) / CONTROL_PERIOD
        half = 0.5 * _blend_time(jump, pair, airframe)
        reach = min(periods(half), seam, seams[-1] - seam)
        time = np.arange(-reach, reach + 1.0) * CONTROL_PERIOD
        spread = smooth_ramp(time - time[0], -2.0 * time[0]) - np.maximum(time, 0.0)
        points[seam - reach : seam + reach + 1] += np.outer(spread, jump)
        needed[index, 1], needed[index + 1, 0] = (
            periods(half - each.lead) if half > each.lead else 0 for each in pair
        )
        reaches.append(reach)
        bend = np.diff(after[:3], 2, axis=0).sum(axis=0) - np.diff(before[-3:], 2, axis=0).sum(
            axis=0
        )
        if np.abs(bend).max() > _SMOOTH * CONTROL_PERIOD**2 and not all(
            each.tumbles for each in pair
        ):
            curved.append(seam)
    points = _rounded(points, curved)

    velocity = np.gradient(points[:, :3], CONTROL_PERIOD, axis=0)
    edges = [0]
    for index, reach in enumerate(reaches):
        rows = np.arange(-reach, reach + 1) + seams[index + 1]
        rows = np.clip(rows, edges[-1] + 1, max(seams[index + 2] - 1, edges[-1] + 1))
        edges.append(_edge(rows, seams[index + 1], velocity, sketches[index : index + 2]))
    origins = [int(seam + pad) for seam, pad in zip(seams, pads[:, 0], strict=False)]
    segment = FlatSegment.through(points, airframe, _tumble(sketches, origins, seams))
    return Routine(segment, sketches, origins, [*edges, seams[-1]]), needed


def _blend_time(jump: Array, pair: Sequence[Sketch], airframe: Airframe) -> float:
    """s, for a jump in x, y, z and yaw's velocity."""
    shortest, acceleration = paths.shortest_rise(airframe), limits.transit_acceleration(airframe)
    acceleration *= 1.5 if abs(jump[2]) < 0.7 * np.linalg.norm(jump[:3]) else 1.0
    if any(each.aerobatic for each in pair):
        shortest *= 0.75
        acceleration = max(acceleration, 0.8 * limits.run_up_acceleration(airframe))
    turning = abs(jump[3]) / min(limits.yaw_acceleration(airframe), 10.0)
    return max(shortest, PEAK_SLOPE * max(math.hypot(*jump[:3]) / acceleration, turning))


def _rounded(points: Array, seams: Sequence[int]) -> Array:
    """Smoothed around the seams of steps that end in a curve, where the acceleration jumps."""
    near, reach = np.zeros((len(points), 1)), periods(4.0 * _ROUNDING)
    for seam in seams:
        near[max(seam - reach, 0) : seam + reach] = 1.0
    near[:reach] = near[-reach:] = 0.0
    weight = blur(near, _ROUNDING)
    return points + weight * (blur_keeping_curves(points, _ROUNDING) - points)


def _edge(rows: NDArray[np.intp], seam: int, velocity: Array, pair: Sequence[Sketch]) -> int:
    """Where one step hands over to the next: near the seam, and with both peak speeds true.

    A tumble begins and ends level, so that its turn is a whole one.
    """
    speeds = np.linalg.norm(velocity[rows], axis=1)
    before, after = (speeds / each.speed for each in pair)
    excess = np.maximum(np.maximum.accumulate(before), np.maximum.accumulate(after[::-1])[::-1])
    broken = excess > max(1.005, excess.min() + 0.002)
    cost = np.abs(rows - seam) * CONTROL_PERIOD
    if any(each.tumbles for each in pair):
        leaning = (
            np.linalg.norm(velocity[rows + 1, :2] - velocity[rows, :2], axis=1) / CONTROL_PERIOD
        )
        # A target is passed before the blend, whichever of its ends is the more level.
        cost += leaning + (1e3 * (rows > seam) if pair[0].target is not None else 0.0)
    return int(rows[~broken][cost[~broken].argmin()])


def _tumble(
    sketches: Sequence[Sketch], origins: Sequence[int], seams: Sequence[int]
) -> Tumble | None:
    if all(each.segment.tumble is None for each in sketches):
        return None
    whole = Tumble.none(seams[-1] + 1)
    for sketch, origin, (first, last) in zip(sketches, origins, pairwise(seams), strict=True):
        if sketch.segment.tumble is not None:
            own = sketch.segment.tumble[np.arange(first, last + 1) - origin]
            whole.guide[first : last + 1], whole.imposed[first : last + 1] = own.guide, own.imposed
    return whole


def _misses(routine: Routine, pieces: Sequence[Array]) -> Array:
    """m, from where each step hands over to the target that it should pass there."""
    misses = np.zeros((len(pieces), 3))
    for index, (sketch, after) in enumerate(zip(routine.sketches, pieces[1:], strict=False)):
        moves_on = math.dist(after[0, :3], after[1, :3]) > _STILL * CONTROL_PERIOD
        if sketch.target is not None and moves_on:
            timed = routine.origins[index] + sketch.segment.length  # keyframes say when
            row = timed if sketch.aerobatic else routine.edges[index + 1]
            reached = routine.segment.path(np.array([row * CONTROL_PERIOD]))
            misses[index] = sketch.target - reached[0, :3]
    return misses
