"""Plans the moving steps between two stops, or says why they cannot be flown."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning import limits, steps
from flightstack.planning.aerobatics import EFFORTS
from flightstack.planning.diagnosis import binding_limit, fault_of, shortcomings
from flightstack.planning.flow import Routine, sketch_routine
from flightstack.planning.optimise import Attempt, optimise
from flightstack.planning.refusal import UnflyableError, blaming
from flightstack.planning.sketcher import MovingStep, Sketcher
from flightstack.reference.samples import (
    Samples,
    Segment,
    Stance,
    StoredSegment,
    last_sample,
    whole,
)
from flightstack.reference.space import FreeSpace

_LOG = logging.getLogger(__name__)

_YIELDING = 3.0  # the penalty of walls that give way
_FAR = 1000.0  # m
_MARK_MISS = 0.03  # m, within which a path that needs no solver passes its marks
_SAME_PLACE = 0.002  # m


@dataclass(frozen=True)
class PlannedRoutine:
    segments: Sequence[Segment]  # one for each step
    notes: Sequence[tuple[str, ...]]
    end: Stance
    gate_times: tuple[float, ...] = ()  # s, of a race
    inverting: frozenset[int] = frozenset()  # the steps that tilt beyond 90°


@dataclass(frozen=True)
class _Part:
    """Some rows of a segment."""

    whole: Segment
    first: int
    length: int

    def samples(self, start: int, stop: int) -> Samples:
        return self.whole.samples(self.first + start, self.first + stop)


class RoutinePlanner:
    """Owns the count of the solver's work, by which a search for advice is bounded."""

    def __init__(self, sketcher: Sketcher, aerobatic_space: FreeSpace) -> None:
        self._sketcher, self._aerobatic_space = sketcher, aerobatic_space
        self._airframe = sketcher.airframe
        self.work = 0

    def plan(
        self, moves: Sequence[MovingStep], start: Stance, explain: bool = True
    ) -> PlannedRoutine:
        """Tries each effort in turn. Raises UnflyableError, with the binding limit if `explain`."""
        failures: list[tuple[Routine, Attempt | None]] = []
        for effort in range(EFFORTS):
            try:
                routine = sketch_routine(moves, start, self._sketcher, effort)
            except UnflyableError as error:
                # A tighter tumble may leave a later step the room that it lacks.
                if failures or (effort < EFFORTS - 1 and any(map(_tumbles, moves[: error.index]))):
                    continue
                raise
            if failures and np.array_equal(
                routine.segment.points(), failures[-1][0].segment.points()
            ):
                break
            space = self._space(routine)
            self.work += routine.segment.length
            complaint: UnflyableError | None = UnflyableError("aerobatics needs the solver")
            if not any(each.aerobatic for each in routine.sketches):
                complaint = self._complaint(routine, moves)
            if complaint is None:
                return _planned(routine, routine.segment, [()] * len(moves))
            with blaming(complaint.index):
                limits.require_solvable(routine.segment.length * CONTROL_PERIOD, str(complaint))
            attempt = None if self._is_hopeless(routine) else self._optimise(routine, space)
            if attempt and not fault_of(attempt, routine):
                if (fault := _conflict(routine, attempt.motion, space)) is not None:
                    raise fault
                return _planned(
                    routine, StoredSegment(attempt.motion), shortcomings(attempt, routine)
                )
            failures.append((routine, attempt))
        raise self._explanation(failures) if explain else UnflyableError("it does not fit")

    def _space(self, routine: Routine) -> FreeSpace:
        """Upright, a large vehicle needs no more room above the floor than a small one."""
        aerobatic = any(each.aerobatic for each in routine.sketches)
        return self._aerobatic_space if aerobatic else self._sketcher.space

    def _optimise(
        self, routine: Routine, space: FreeSpace, penalty: float | None = None
    ) -> Attempt:
        if routine.segment.length * CONTROL_PERIOD > 20.0:
            _LOG.info("Planning %.0f s of flight", routine.segment.length * CONTROL_PERIOD)
        attempt = optimise(routine, self._airframe, space, penalty)
        self.work += attempt.work
        return attempt

    def _complaint(self, routine: Routine, moves: Sequence[MovingStep]) -> UnflyableError | None:
        """What keeps an upright routine from being flown as it is sketched."""
        space = self._sketcher.space
        for index, part in enumerate(_parts(routine, routine.segment)):
            own = space.without_floor() if isinstance(moves[index], steps.Takeoff) else space
            peak = routine.sketches[index].speed
            if words := limits.complaint(part, self._airframe, own, peak):
                return UnflyableError(words, index)
        for index, row, mark in routine.marks():
            reached = routine.segment.path(np.array([row * CONTROL_PERIOD]))[0, :3]
            if (
                np.linalg.norm(reached - mark.position)
                > _MARK_MISS + 0.5 * CONTROL_PERIOD * routine.sketches[index].speed
            ):
                return UnflyableError(f"it misses {mark.name}", index)
        return None

    def _is_hopeless(self, routine: Routine) -> bool:
        """No solution within the slack exists if the sketch itself is further out than that."""
        space, position = self._space(routine), routine.segment.points()[:, :3]
        lower = np.minimum(space.lower, position[0])
        outside = np.maximum(lower - position, position - space.upper).max(axis=1)
        size = float((space.upper - space.lower).max())
        return outside[-1] > 0.02 or any(
            outside[first : last + 1].max() > min(sketch.slack, size)
            for sketch, (first, last) in zip(routine.sketches, pairwise(routine.edges), strict=True)
        )

    def _explanation(self, failures: Sequence[tuple[Routine, Attempt | None]]) -> UnflyableError:
        """Room, if the routine can be flown where the walls give way. Otherwise the airframe."""
        shortfalls = []
        for routine, attempt in failures:
            space = self._space(routine)
            if attempt is None:
                attempt = self._optimise(
                    routine, replace(space, lower=space.lower - _FAR, upper=space.upper + _FAR)
                )
            elif space.conflict(attempt.sketch.position) or _touches(attempt.motion, space):
                attempt = self._optimise(routine, space, _YIELDING)
            if fault := fault_of(attempt, routine):
                limit = binding_limit(attempt.motion[fault.rows], self._airframe, space)
                airframe_fault = UnflyableError(f"{fault.words}; {limit}", fault.index)
            elif conflict := _conflict(routine, attempt.motion, space):
                shortfalls.append((_shortfall(attempt.motion, space), conflict))
            else:
                airframe_fault = UnflyableError(
                    "it only just misses the arena's margin; give it more room"
                )
        return min(shortfalls, key=lambda each: each[0])[1] if shortfalls else airframe_fault


def _tumbles(step: MovingStep) -> bool:
    return isinstance(step, steps.Flip | steps.PowerLoop | steps.BarrelRoll)


def _parts(routine: Routine, segment: Segment) -> list[Segment]:
    if len(routine.sketches) == 1:
        return [segment]
    edges = pairwise([*routine.edges[:-1], segment.length])
    return [_Part(segment, first, last - first) for first, last in edges]


def _planned(
    routine: Routine, segment: Segment, remarks: Sequence[tuple[str, ...]]
) -> PlannedRoutine:
    *position, yaw = routine.segment.path(np.array([routine.segment.length * CONTROL_PERIOD]))[0]
    reached = last_sample(segment).position[0]
    # Ending exactly where the sketch does lets a repeated step use one plan.
    end = np.array(position) if np.linalg.norm(reached - position) < _SAME_PLACE else reached
    notes = [each.notes + more for each, more in zip(routine.sketches, remarks, strict=True)]
    parts = _parts(routine, segment)
    may_invert = isinstance(segment, StoredSegment) or routine.segment.tumble is not None
    suspects = enumerate(parts if may_invert else ())
    inverting = frozenset(
        index for index, part in suspects if whole(part).rotation[:, 2, 2].min() < 0.0
    )
    return PlannedRoutine(parts, notes, Stance(end, float(yaw)), inverting=inverting)


def _airborne(motion: Samples, space: FreeSpace) -> Array:
    """The positions, with a take-off's first ones lifted to the floor's margin."""
    position = motion.position.copy()
    position[np.logical_and.accumulate(position[:, 2] < space.lower[2]), 2] = space.lower[2]
    return position


def _conflict(routine: Routine, motion: Samples, space: FreeSpace) -> UnflyableError | None:
    """In the first step that leaves the space. The words are for all of the routine."""
    position = _airborne(motion, space)
    for index, (first, last) in enumerate(pairwise([*routine.edges[:-1], len(position)])):
        if space.conflict(position[first:last]):
            return UnflyableError(space.conflict(position) or "", index)
    return None


def _room(position: Array, space: FreeSpace) -> Array:
    """m from each position to the nearest limit of the space; negative beyond it."""
    walls = np.minimum(position - space.lower, space.upper - position).min(axis=1)
    return np.minimum(walls, space.clearance(position))


def _touches(motion: Samples, space: FreeSpace) -> bool:
    return bool(_room(motion.position, space).min() < 0.02)


def _shortfall(motion: Samples, space: FreeSpace) -> float:
    return float(-_room(_airborne(motion, space), space).min())
