"""Plans a mission from stop to stop, and refuses one that the airframe or the arena cannot hold."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.errors import RefusedError
from flightstack.lie import so3
from flightstack.planning import advice, battery, limits, sequence, standing_steps, steps
from flightstack.planning.excitation import excite
from flightstack.planning.mission import Mission, build_steps
from flightstack.planning.race import plan_race
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.routine_planner import PlannedRoutine, RoutinePlanner
from flightstack.planning.schedule import Leg, Schedule
from flightstack.planning.sequence import NamedStep
from flightstack.planning.sketcher import MovingStep, Sketcher
from flightstack.planning.trajectory_file import TrajectoryFormat, TrajectoryTable, read_trajectory
from flightstack.reference.obstacles import solids_of
from flightstack.reference.samples import Segment, Stance, StoredSegment, last_sample
from flightstack.reference.solids import Solid
from flightstack.reference.space import FreeSpace

_LOG = logging.getLogger(__name__)

_RESTING_HEIGHT = 0.05  # m, at most, of the centre of mass above the floor
_ADVICE_WORK = 150_000  # nodes times iterations, a few seconds, for each kind of advice
_AEROBATICS = (steps.Flip, steps.PowerLoop, steps.BarrelRoll, steps.Race)


def plan_mission(mission: Mission, rig: Rig, start: Stance) -> Schedule:
    """The reference for a vehicle that rests at `start`. Raises RefusedError."""
    planner = _Planner(rig, mission.solids, start)
    try:
        legs = planner.legs(sequence.unrolled(mission.steps), start, 0)
    except UnflyableError as error:
        raise RefusedError(f"{mission.name}: {error}") from None
    schedule = Schedule(legs, ground_below(stance_after(legs, start), start, rig))
    for warning in (*notes_of(legs), *battery.warnings(legs, rig.airframe)):
        _LOG.warning("Warning: %s", warning)
    return schedule


def plan_steps(
    entries: Sequence[Any],
    rig: Rig,
    start: Stance,
    solids: Sequence[Solid] = (),
    *,
    home: Stance,
    begin: int = 0,
    earlier: Sequence[str] = (),
) -> list[Leg]:
    """The legs of steps given as plain data, with no take-off or landing added.

    The vehicle hovers at `start`, or rests there if the first step is a take-off. `home` is where
    it rested first, `begin` the tick of the first leg, and `earlier` the names of the legs so far.
    Raises InputError or RefusedError.
    """
    built = build_steps(entries)
    solids = solids_of(solids, sequence.gates_of(built))
    try:
        legs = _Planner(rig, solids, home).legs(sequence.unrolled(built, earlier), start, begin)
    except UnflyableError as error:
        raise RefusedError(str(error)) from None
    for note in notes_of(legs):
        _LOG.warning("Warning: %s", note)
    return legs


def stance_after(legs: Sequence[Leg], start: Stance) -> Stance:
    """Where a vehicle comes to rest that flies these legs from `start`."""
    if not legs:
        return start
    # A setpoint may be upside down, where heading means nothing.
    planned = max((index for index, leg in enumerate(legs) if not leg.unplanned), default=-1)
    yaw = so3.heading(last_sample(legs[planned].segment).rotation[0]) if planned >= 0 else start.yaw
    for leg in legs[planned + 1 :]:
        yaw = standing_steps.setpoint_yaw(cast(steps.Setpoint, leg.step), yaw)
    return Stance(last_sample(legs[-1].segment).position[0], yaw)


def ground_below(stance: Stance, home: Stance, rig: Rig) -> float:
    """The vehicle's height when it rests below `stance`; it may have started on a stand."""
    if math.dist(stance.position[:2], home.position[:2]) < 0.1:
        return float(home.position[2])
    return float(min(home.position[2], rig.arena.lower[2] + _RESTING_HEIGHT))


def notes_of(legs: Sequence[Leg]) -> list[str]:
    """Each once, however often its step is repeated."""
    return list(dict.fromkeys(note for leg in legs for note in leg.notes))


def _routines(named: Sequence[NamedStep]) -> Iterator[list[NamedStep]]:
    """The steps from each stop to the next."""
    routine: list[NamedStep] = []
    for each in named:
        if routine and not (
            not routine[-1].step.stop
            and isinstance(routine[-1].step, MovingStep)
            and isinstance(each.step, MovingStep)
        ):
            yield routine
            routine = []
        routine.append(each)
    yield routine


class _Planner:
    """Owns the free space, and the files and plans that a repeated step can use again."""

    def __init__(self, rig: Rig, solids: Sequence[Solid], home: Stance) -> None:
        self._rig, self._airframe, self._home = rig, rig.airframe, home
        self._aerobatic_space = space = FreeSpace.for_plans(rig.arena, solids, rig.airframe.radius)
        floor = rig.arena.lower[2] + rig.arena.margin
        self._space = replace(space, lower=np.append(space.lower[:2], floor))
        self._tables: dict[str, TrajectoryTable] = {}
        self._plans: dict[tuple[Any, ...], PlannedRoutine] = {}

    def legs(self, named: Sequence[NamedStep], start: Stance, begin: int) -> list[Leg]:
        legs: list[Leg] = []
        stance, tick = start, begin
        for routine in _routines(named):
            try:
                if legs and legs[-1].unplanned and isinstance(routine[0].step, _AEROBATICS):
                    standing_steps.require_arrival(start, legs)
                planned = self._planned([each.step for each in routine], stance)
                length = sum(segment.length for segment in planned.segments)
                limits.require_time((tick + length - begin) * CONTROL_PERIOD)
            except UnflyableError as error:
                raise UnflyableError(f"{routine[error.index].place}: {error}") from None
            legs += _legs_of(routine, planned, tick)
            tick = legs[-1].end
            stance = planned.end
        return legs

    def _planned(self, routine: Sequence[steps.Step], start: Stance) -> PlannedRoutine:
        # The rounds of a repeat share their step objects. Whole turns of yaw change no plan.
        pose = np.append(start.position, math.remainder(start.yaw, math.tau)).round(6) + 0.0
        key = (*map(id, routine), *pose.tolist())
        if key not in self._plans:
            self._plans[key] = self._plan(routine, start)
        return self._plans[key]

    def _plan(self, routine: Sequence[steps.Step], start: Stance) -> PlannedRoutine:
        airframe, space, end = self._airframe, self._space, start
        segment: Segment
        match step := routine[0]:
            case steps.Hover():
                segment = standing_steps.hover(start, step, airframe)
            case steps.Land():
                ground = ground_below(start, self._home, self._rig)
                segment = standing_steps.land(start, ground, airframe, space)
            case steps.Excite():
                segment, notes = excite(start, step, airframe, space)
                return PlannedRoutine([segment], [notes], end)
            case steps.Setpoint():
                segment = standing_steps.setpoint(start, step, self._rig, space)
                end = Stance(segment.position, standing_steps.setpoint_yaw(step, start.yaw))
            case steps.Race():
                race = plan_race(start, step, airframe, self._aerobatic_space)
                end = Stance(race.samples.position[-1], so3.heading(race.samples.rotation[-1]))
                return PlannedRoutine(
                    [StoredSegment(race.samples)], [race.notes], end, race.gate_times
                )
            case _:
                return self._moving(cast(Sequence[MovingStep], routine), start)
        return PlannedRoutine([segment], [()], end)

    def _moving(self, moves: Sequence[MovingStep], start: Stance) -> PlannedRoutine:
        planner = self._routine_planner(self._airframe)
        try:
            return planner.plan(moves, start)
        except UnflyableError as error:
            fixes = self._fixes(moves, start, error) if planner.work < 4 * _ADVICE_WORK else []
            if not fixes:
                raise
            words = f"{error}; it would fit with {', or with '.join(fixes)}"
            raise UnflyableError(words, error.index) from None

    def _fixes(
        self, moves: Sequence[MovingStep], start: Stance, error: UnflyableError
    ) -> list[str]:
        """Changes that have been planned, and so are known to work."""
        if error.final:
            return []
        step, fixes = moves[error.index], []
        for changes in (advice.changes, advice.smoother, advice.stronger):
            work = 0
            for change in changes(step, self._airframe):
                planner = self._routine_planner(change.airframe)
                changed = [change.step if each is step else each for each in moves]
                try:
                    planner.plan(changed, start, explain=False)
                    fixes.append(change.words)
                    break
                except UnflyableError:
                    work += planner.work
                if work > _ADVICE_WORK:
                    break
        return fixes

    def _routine_planner(self, airframe: Airframe) -> RoutinePlanner:
        sketcher = Sketcher(airframe, self._space, self._rig.arena.lower[2], self._table)
        return RoutinePlanner(sketcher, self._aerobatic_space)

    def _table(self, step: steps.FollowTrajectory) -> TrajectoryTable:
        key = step.model_dump_json(include={"file", *TrajectoryFormat.model_fields})
        if key not in self._tables:
            self._tables[key] = read_trajectory(step.file, step)
        return self._tables[key]


def _legs_of(routine: Sequence[NamedStep], planned: PlannedRoutine, begin: int) -> Iterator[Leg]:
    for index, (each, segment) in enumerate(zip(routine, planned.segments, strict=True)):
        step, notes = each.step, list(planned.notes[index])
        # In a repeat, the same step has flowed on in the earlier rounds.
        if (
            each is routine[-1]
            and not step.stop
            and all(it.step is not step for it in routine[:-1])
        ):
            which = "what follows begins" if isinstance(step, MovingStep) else f"{step.do} ends"
            notes.append(f"stop = false has no effect here, because {which} at rest")
        yield Leg(
            step,
            begin,
            segment,
            each.name,
            flowing=index > 0,
            notes=tuple(f"step {each.number} ({step.label or step.do}): {note}" for note in notes),
            gate_times=planned.gate_times,
            inverts=index in planned.inverting,
        )
        begin += segment.length
