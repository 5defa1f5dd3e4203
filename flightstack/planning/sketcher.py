"""From each kind of moving step to its sketch."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning import aerobatics, keyframes, limits, paths, recorded, steps, waypoints
from flightstack.planning.headings import headed
from flightstack.planning.profiles import Flowing
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.routes import detour
from flightstack.planning.sketch import Fidelity, Mark, Sketch
from flightstack.planning.trajectory_file import TrajectoryTable
from flightstack.reference.envelope import planned_rate_limits
from flightstack.reference.flatness import FlatSegment
from flightstack.reference.samples import Stance
from flightstack.reference.space import FreeSpace

_FLIP = Fidelity(position=10.0, velocity=1.0, attitude=20.0, body_rates=2.0, motor_forces=4.0)
_TRACE = Fidelity(position=2000.0, velocity=10.0, attitude=2.0, body_rates=0.2, motor_forces=2.0)
# For a loop that the airframe cannot fly on time, but may still fly in shape.
_SHAPE = Fidelity(500.0, velocity=1.0, attitude=10.0, body_rates=0.2, motor_forces=1.0, timing=0.05)
# Round an obstacle rather than over it: climbing is cheap, but out of the cameras' best view.
_DETOUR = Fidelity(4.0, velocity=2.0, attitude=10.0, body_rates=1.0, motor_forces=1.0, height=50.0)
_BETWEEN_FRAMES = Fidelity(position=1.5, velocity=0.2, attitude=1.0, body_rates=0.3, motor_forces=2)

_TRACE_SLACK = 0.15  # m
_LOOP_SLACK = 0.2  # radii, where that is more
_DETOUR_PACES = (0.9, 0.75, 0.55)  # by effort: the way round is longer, and the speed no higher
_ROUTE_DEVIATION = 0.05  # m
_EASINGS = (0.0, 0.03, 0.06, 0.1)

MovingStep = (
    steps.Takeoff
    | steps.Goto
    | steps.Turn
    | steps.Waypoints
    | steps.Circle
    | steps.FigureEight
    | steps.Flip
    | steps.PowerLoop
    | steps.BarrelRoll
    | steps.Keyframes
    | steps.FollowTrajectory
)


@dataclass(frozen=True)
class Approach:
    """How a step is entered and left."""

    start: Stance
    flowing: Flowing
    arrival: Array  # m/s, world, of the step before
    aim: Array  # m, world: how far beside its target to end, so that the blend passes through it
    effort: int  # see `aerobatics`


@dataclass(frozen=True)
class Sketcher:
    airframe: Airframe
    space: FreeSpace
    floor: float  # m, world z
    read: Callable[[steps.FollowTrajectory], TrajectoryTable]

    def sketch(self, step: MovingStep, approach: Approach) -> Sketch:
        sketch = self._path(step, approach)
        limits.require_time(sketch.segment.length * CONTROL_PERIOD)
        if not (isinstance(step, steps.Headed) and step.is_headed):
            return sketch
        points, added = headed(sketch.segment.points(), step, self.airframe, approach.flowing)
        tumble = sketch.segment.tumble and sketch.segment.tumble[np.arange(len(points)) - added]
        marks = tuple(replace(mark, row=mark.row + added) for mark in sketch.marks)
        segment = FlatSegment.through(points, self.airframe, tumble)
        return replace(sketch, segment=segment, marks=marks, headed=True)

    def _path(self, step: MovingStep, approach: Approach) -> Sketch:
        airframe, start, flowing = self.airframe, approach.start, approach.flowing
        match step:
            case steps.Takeoff():
                return self._takeoff(step, approach)
            case steps.Goto():
                return self._goto(step, approach)
            case steps.Turn():
                self._require_rate(step.rate, 2)
                return Sketch(paths.turn(start, step, airframe, flowing), _TRACE, _TRACE_SLACK)
            case steps.Waypoints():
                return self._waypoints(step, approach)
            case steps.Circle() | steps.FigureEight():
                return self._laps(step, approach)
            case steps.Flip():
                self._require_rate(step.rate, aerobatics.flip_axis(step))
                arrival, effort = approach.arrival, approach.effort
                segment = aerobatics.flip(start, step, airframe, arrival, flowing, effort)
                return Sketch(segment, _FLIP, rate=step.rate or math.inf, aerobatic=True, lead=0.3)
            case steps.PowerLoop():
                segment = aerobatics.power_loop(start, step, airframe, flowing, approach.effort)
                return _loop(segment, step.radius, approach.effort, lead=0.1)
            case steps.BarrelRoll():
                segment = aerobatics.barrel_roll(start, step, airframe, flowing, approach.effort)
                return _loop(segment, step.radius, approach.effort, lead=0.3)
            case steps.Keyframes():
                limits.require_free(self.space, [frame.position for frame in step.frames], "frame")
                segment, marks = keyframes.sketch(start, step, airframe, flowing, approach.aim)
                return Sketch(
                    segment, _BETWEEN_FRAMES, target=marks[-1].position, marks=marks, aerobatic=True
                )
            case steps.FollowTrajectory():
                table = self.read(step)
                segment, notes = recorded.follow(start, step, table, airframe, self.space, flowing)
                return Sketch(segment, _TRACE, _TRACE_SLACK, notes=notes)

    def _require_rate(self, rate: float | None, axis: int) -> None:
        if rate is not None and rate > planned_rate_limits(self.airframe)[axis]:
            allowed = limits.most_rate(self.airframe, axis)
            raise UnflyableError(f"it turns at {rate:.1f} rad/s, and {allowed}")

    def _takeoff(self, step: steps.Takeoff, approach: Approach) -> Sketch:
        start = approach.start
        top = np.append(start.position[:2], self.floor + step.height)
        limits.require_free(self.space, [top])
        if top[2] < start.position[2] + 0.1:
            raise UnflyableError(f"the vehicle is already at z = {start.position[2]:.2f} m")
        climb = paths.line(
            start, Stance(top, start.yaw), step.speed, self.airframe, approach.flowing
        )
        if complaint := self.space.obstacle_conflict(climb.points()[:, :3]):
            raise UnflyableError(complaint)
        return Sketch(climb, _TRACE, _TRACE_SLACK, step.speed)

    def _goto(self, step: steps.Goto, approach: Approach) -> Sketch:
        start = approach.start
        end = start.position if step.position is None else np.array(step.position)
        limits.require_free(self.space, [end])
        yaw, notes = start.yaw, list[str]()
        if step.yaw_deg is not None:
            yaw = paths.nearest_yaw(math.radians(step.yaw_deg), start.yaw)
            written, turned = step.yaw_deg - math.degrees(start.yaw), math.degrees(yaw - start.yaw)
            if abs(step.yaw_deg) > 180.0 and abs(written - turned) > 1.0:
                notes.append(
                    f"yaw_deg = {step.yaw_deg:g} is a heading, and the short way to it is "
                    f'{turned:z.0f}°; for a whole angle use do = "turn", angle_deg = {written:.0f}'
                )
        sketch = self._through([end], step.speed, _ROUTE_DEVIATION, approach, yaw)
        return replace(sketch, notes=tuple(notes))

    def _waypoints(self, step: steps.Waypoints, approach: Approach) -> Sketch:
        limits.require_free(self.space, step.points, "point")
        sketch = self._through(step.points, step.speed, step.deviation, approach)
        if "deviation" in step.model_fields_set:
            return sketch
        swing = waypoints.free_swing(np.vstack([approach.start.position, step.points]))
        if swing <= 2.0 * step.deviation:
            return sketch
        note = (
            f"it keeps within deviation = {step.deviation:g} m of its straight lines, where the "
            f"first release swung about {swing:.1f} m wide; state deviation to choose"
        )
        return replace(sketch, notes=(note,))

    def _through(
        self,
        points: object,
        speed: float,
        deviation: float,
        approach: Approach,
        yaw: float | None = None,
        spheres: bool = False,
    ) -> Sketch:
        """Through the points and round the boxes. The solver takes the spheres, if it has time."""
        start, given = approach.start, np.array(points, dtype=float)
        end = Stance(given[-1] + approach.aim, start.yaw if yaw is None else yaw)
        places, numbers = [start.position], {}
        for number, (before, point) in enumerate(pairwise([start.position, *given]), start=1):
            places += [*detour(before, point, self.space, spheres=spheres), point]
            numbers[tuple(point)] = number
        deviation = min(deviation, _ROUTE_DEVIATION) if len(places) > len(given) + 1 else deviation
        corners = waypoints.distinct(np.array([*places[:-1], end.position]))

        def timed(peak: float) -> tuple[FlatSegment, tuple[Mark, ...]]:
            if len(corners) < 3:
                return paths.line(start, end, peak, self.airframe, approach.flowing), ()
            position, rows = waypoints.timed_curve(
                corners, peak, deviation, self.airframe, approach.flowing
            )
            marks = tuple(
                Mark(f"point {numbers[tuple(corner)]}", int(row), corner)
                for corner, row in zip(corners[1:-1], rows[1:-1], strict=True)
                if tuple(corner) in numbers
            )
            return paths.turning_along(position, start.yaw, end.yaw, self.airframe), marks

        segment, marks = timed(speed)
        if self._meets_solids(segment):
            segment, marks = timed(_DETOUR_PACES[approach.effort] * min(speed, _peak(segment)))
            if not spheres and segment.length * CONTROL_PERIOD > steps.MAX_SOLVED_SECONDS:
                deviation = min(deviation, _ROUTE_DEVIATION)
                return self._through(given, speed, deviation, approach, yaw, spheres=True)
        return Sketch(segment, _DETOUR, speed=speed, target=given[-1], marks=marks)

    def _laps(self, step: steps.Circle | steps.FigureEight, approach: Approach) -> Sketch:
        start, airframe, flowing = approach.start, self.airframe, approach.flowing
        one_lap = step.model_copy(update={"laps": min(step.laps, 1.0), "speed": step.radius})
        outline = paths.laps(start, one_lap, airframe).points()[:, :3]
        if conflict := self.space.arena_conflict(outline):
            raise UnflyableError(conflict)
        easing, complaint = self._easing(step, approach)
        segment = paths.laps(start, step, airframe, flowing, easing)
        notes = (f"it slows in the bends, because otherwise {complaint}",) if easing else ()
        if not self._meets_solids(segment):
            return Sketch(segment, _TRACE, _TRACE_SLACK, step.speed, notes=notes)
        slower = step.model_copy(update={"speed": _DETOUR_PACES[approach.effort] * step.speed})
        segment = paths.laps(start, slower, airframe, flowing, easing)
        return Sketch(segment, _DETOUR, speed=step.speed, notes=notes)

    def _easing(
        self, step: steps.Circle | steps.FigureEight, approach: Approach
    ) -> tuple[float, str | None]:
        """The least easing that the airframe can fly, and what is wrong without any."""
        airframe, flowing = self.airframe, approach.flowing
        easings = _EASINGS if isinstance(step, steps.FigureEight) else (0.0,)
        segments = [paths.laps(approach.start, step, airframe, flowing, each) for each in easings]
        complaint = limits.overloaded(segments[0], airframe, flowing)
        if complaint is None:
            return 0.0, None
        # With the thrust at hand, the solver can spare the torque by letting the heading swing.
        for easing, segment in zip(easings, segments, strict=True):
            if not limits.overloaded(segment, airframe, flowing) or (
                segment.length * CONTROL_PERIOD <= steps.MAX_SOLVED_SECONDS
                and segment.samples(3, segment.length - 2).motor_forces.mean(axis=1).max()
                < airframe.planned_force_range[1]
            ):
                return easing, complaint
        raise UnflyableError(complaint)

    def _meets_solids(self, segment: FlatSegment) -> bool:
        limits.require_time(segment.length * CONTROL_PERIOD)
        return bool(self.space.solids and self.space.obstacle_conflict(segment.points()[:, :3]))


def _loop(segment: FlatSegment, radius: float, effort: int, lead: float) -> Sketch:
    fidelity = _SHAPE if effort else _TRACE
    slack = max(_TRACE_SLACK, _LOOP_SLACK * radius) if effort else _TRACE_SLACK
    return Sketch(segment, fidelity, slack, aerobatic=True, lead=lead)


def _peak(segment: FlatSegment) -> float:
    steps = np.diff(segment.points()[:, :3], axis=0)
    return max(float(np.linalg.norm(steps, axis=1).max()) / CONTROL_PERIOD, 0.01)
