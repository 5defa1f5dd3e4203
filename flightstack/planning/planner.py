"""Plans a mission step by step, and refuses one that the airframe or the arena cannot hold."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.errors import RefusedError
from flightstack.lie import so3
from flightstack.planning import keyframes, paths, recorded, sequence, sketches, steps
from flightstack.planning.mission import Mission
from flightstack.planning.optimise import Fidelity, optimise
from flightstack.planning.schedule import Leg, Schedule
from flightstack.planning.trajectory_file import read_trajectory
from flightstack.reference.envelope import planned_rate_max
from flightstack.reference.samples import (
    HeldSegment,
    Samples,
    Segment,
    Stance,
    StoredSegment,
    in_chunks,
    last_sample,
    periods,
    whole,
)
from flightstack.reference.space import FreeSpace

_LOG = logging.getLogger(__name__)

_FLIP = Fidelity(position=10.0, velocity=1.0, attitude=20.0, body_rates=2.0, motor_forces=4.0)
_TRACE = Fidelity(position=2000.0, velocity=10.0, attitude=2.0, body_rates=0.2, motor_forces=2.0)
# Round an obstacle rather than over it: climbing is cheap, but out of the cameras' best view.
_DETOUR = Fidelity(4.0, velocity=2.0, attitude=10.0, body_rates=1.0, motor_forces=1.0, height=50.0)
_BETWEEN_FRAMES = Fidelity(position=1.0, velocity=0.2, attitude=1.0, body_rates=0.3, motor_forces=2)
_AT_FRAMES = 3e5

# How far a plan may lie from what the step asked for, and still be that step.
_POSITION_SLACK = 0.15  # m
_FLIP_SLACK = 0.5  # m
_ATTITUDE_SLACK = math.radians(20.0)
_REST_SLACK = 0.02  # m, and ten times that in m/s and rad

# Exactly 180° is a stationary point of the attitude cost; stopping short picks the direction.
_SETPOINT_ANGLE_MAX = 179.0
_RESTING_HEIGHT = 0.05  # m, at most, of the centre of mass above the floor


class _UnflyableError(Exception):
    """Why one step cannot be flown."""


def plan_mission(mission: Mission, rig: Rig, start: Stance) -> Schedule:
    """The reference for a vehicle that rests at `start`. Raises RefusedError."""
    planner = _Planner(mission, rig, start)
    legs: list[Leg] = []
    stance, elapsed = start, 0
    for named in sequence.unrolled(mission.steps):
        step = named.step
        try:
            segment = planner.segment(step, stance, elapsed)
            if legs and legs[-1].unplanned and isinstance(step, steps.Flip | steps.PowerLoop):
                _require_arrival(legs)
        except _UnflyableError as reason:
            raise RefusedError(f"{mission.name}: {named.place}: {reason}") from None
        legs.append(Leg(step, elapsed, segment, named.name))
        elapsed += segment.length
        stance = _stance_after(step, segment, stance)
    return Schedule(legs, planner.ground(stance))


def _stance_after(step: steps.Step, segment: Segment, before: Stance) -> Stance:
    end = last_sample(segment)
    if isinstance(step, steps.Setpoint):  # it may be upside down, where heading means nothing
        return Stance(end.position[0], _yaw(step.yaw_deg, before))
    return Stance(end.position[0], so3.heading(end.rotation[0]))


def _require_arrival(legs: Sequence[Leg]) -> None:
    """Aerobatics starts from rest, so a setpoint before it must last until the MPC is there."""
    before, after = (last_sample(leg.segment) for leg in legs[-2:])
    if so3.tilt(after.rotation[0]) > _ATTITUDE_SLACK:
        raise _UnflyableError("it follows a tilted setpoint; put a hover between them")
    distance = math.dist(before.position[0], after.position[0])
    needed = 0.5 * so3.angle_between(before.rotation[0], after.rotation[0]) + distance**0.5
    if legs[-1].segment.length * CONTROL_PERIOD < needed:
        raise _UnflyableError(f"the setpoint before it needs about {needed:.1f} s to be reached")


def _yaw(degrees: float | None, before: Stance) -> float:
    return before.yaw if degrees is None else paths.nearest_yaw(math.radians(degrees), before.yaw)


class _Planner:
    def __init__(self, mission: Mission, rig: Rig, start: Stance) -> None:
        self._rig, self._airframe, self._start = rig, rig.airframe, start
        self._space = FreeSpace.for_plans(rig.arena, mission.solids, rig.airframe.radius)
        self._seconds_left = steps.MAX_MISSION_SECONDS

    def ground(self, stance: Stance) -> float:
        """The vehicle's height when it rests below `stance`; it may have started on a stand."""
        if math.dist(stance.position[:2], self._start.position[:2]) < 0.1:
            return self._start.position[2]
        return min(self._start.position[2], self._rig.arena.lower[2] + _RESTING_HEIGHT)

    def segment(self, step: steps.Step, start: Stance, elapsed: int) -> Segment:
        self._seconds_left = steps.MAX_MISSION_SECONDS - elapsed * CONTROL_PERIOD
        airframe = self._airframe
        match step:
            case steps.Takeoff():
                top = np.append(start.position[:2], self._rig.arena.lower[2] + step.height)
                self._require_free([top])
                if top[2] < start.position[2] + 0.1:
                    raise _UnflyableError(
                        f"the vehicle is already at z = {start.position[2]:.2f} m"
                    )
                climb = paths.line(start, Stance(top, start.yaw), step.speed, airframe)
                return self._as_it_is(climb, self._space.without_floor())
            case steps.Land():
                descent = paths.landing(start, self.ground(start), airframe)
                return self._as_it_is(descent, self._space.without_floor())
            case steps.Hover():
                return self._held(start.position, so3.from_yaw_pitch_roll(start.yaw), step.duration)
            case steps.Setpoint():
                return self._setpoint(step, start)
            case steps.Goto():
                self._require_free([step.position])
                end = Stance(np.array(step.position), _yaw(step.yaw_deg, start))
                return self._with_detours(paths.line(start, end, step.speed, airframe))
            case steps.Waypoints():
                self._require_free(step.points)
                return self._with_detours(paths.waypoints(start, step, airframe), step.points)
            case steps.Circle() | steps.FigureEight():
                laps = self._as_it_is(paths.laps(start, step, airframe), self._arena_only())
                return self._with_detours(laps)
            case steps.Excite():
                return self._as_it_is(paths.excitation(start, step, airframe), self._space)
            case steps.FollowTrajectory():
                return self._trajectory(step, start)
            case steps.Flip():
                limit = planned_rate_max(airframe)
                if step.rate is not None and step.rate > limit:
                    raise _UnflyableError(_rate_complaint(step.rate, limit))
                return self._solved(sketches.flip(start, step, airframe), _FLIP, _FLIP_SLACK)
            case steps.PowerLoop():
                sketch = sketches.power_loop(start, step, airframe)
                if so3.tilt(sketch.rotation[sketch.position[:, 2].argmax()]) < math.pi / 2.0:
                    raise _UnflyableError("the loop is too tight for the airframe's motor_lag")
                return self._solved(sketch, _TRACE, _POSITION_SLACK)
            case steps.Keyframes():
                return self._keyframes(step, start)
            case steps.Race():
                raise _UnflyableError("races are not planned yet")

    def _arena_only(self) -> FreeSpace:
        return replace(self._space, solids=())

    def _require_free(self, points: Sequence[Sequence[float] | Array]) -> None:
        if conflict := self._space.conflict(np.array(points)):
            raise _UnflyableError(conflict)

    def _require_time(self, seconds: float) -> None:
        if seconds > self._seconds_left:
            hours = steps.MAX_MISSION_SECONDS / 3600.0
            raise _UnflyableError(f"it takes the mission past the limit of {hours:g} hours")

    def _held(self, position: Array, rotation: Array, duration: float) -> Segment:
        self._require_time(duration)
        return HeldSegment(position, rotation, self._airframe, periods(duration))

    def _setpoint(self, step: steps.Setpoint, start: Stance) -> Segment:
        if self._rig.control.controller != "mpc":
            raise _UnflyableError('an unplanned setpoint needs control.controller = "mpc"')
        position = np.add(start.position, step.offset) if step.offset else np.array(step.position)
        self._require_free([position])
        pitch, roll = (
            math.radians(math.copysign(_SETPOINT_ANGLE_MAX, angle) if abs(angle) == 180 else angle)
            for angle in (step.pitch_deg or 0.0, step.roll_deg or 0.0)
        )
        rotation = so3.from_yaw_pitch_roll(_yaw(step.yaw_deg, start), pitch, roll)
        if so3.tilt(rotation) > math.radians(60.0):
            # Such a tilt carries no weight. The fall goes on while righting, and must be caught.
            fall = 0.75 * self._airframe.weight / self._airframe.mass * (step.duration + 0.15) ** 2
            room = start.position[2] - self._space.lower[2]
            if fall > room:
                raise _UnflyableError(
                    f"at that tilt for {step.duration:g} s it falls about {fall:.1f} m, and the "
                    f"arena allows {room:.1f} m"
                )
        return self._held(position, rotation, step.duration)

    def _trajectory(self, step: steps.FollowTrajectory, start: Stance) -> Segment:
        table = read_trajectory(Path(step.file))
        self._require_time(table.time[-1] - table.time[0])
        self._require_free(list(table.position))
        speeds = np.linalg.norm(np.diff(table.position, axis=0), axis=1) / np.diff(table.time)
        if speeds.max() > 100.0:
            raise _UnflyableError(f"it moves at {speeds.max():.0f} m/s; t must be in seconds")
        segment = recorded.follow(start, table, self._airframe)
        complaint = self._complaint(segment, self._space)
        if complaint is None:
            return segment
        return self._solved(self._solvable(segment, complaint), _TRACE, _POSITION_SLACK)

    def _keyframes(self, step: steps.Keyframes, start: Stance) -> Segment:
        self._require_free([frame.position for frame in step.frames])
        sketch = keyframes.sketch(start, step, self._airframe)
        rows = np.array([round(frame.time / CONTROL_PERIOD) for frame in step.frames])
        # Which of roll, pitch and yaw each frame asks for.
        asked = np.array([[each.has_tilt] * 2 + [each.yaw_deg is not None] for each in step.frames])
        position = np.full(len(sketch), _BETWEEN_FRAMES.position)
        attitude = np.full((len(sketch), 3), _BETWEEN_FRAMES.attitude)
        position[rows[:-1]] = _AT_FRAMES
        attitude[rows] += asked * _AT_FRAMES / 30.0
        fidelity = replace(_BETWEEN_FRAMES, position=position, attitude=attitude)
        segment = self._solved(sketch, fidelity, math.inf)
        for number, (row, axes) in enumerate(zip(rows, asked, strict=True), start=1):
            distance = math.dist(segment.stored.position[row], sketch.position[row])
            angle = math.hypot(
                *so3.log(sketch.rotation[row].T @ segment.stored.rotation[row]) * axes
            )
            if distance > _POSITION_SLACK or angle > _ATTITUDE_SLACK:
                raise _UnflyableError(
                    f"the airframe misses frame {number} by {distance:.2f} m and "
                    f"{math.degrees(angle):.0f}°; give it more time"
                )
        return segment

    def _as_it_is(self, segment: Segment, space: FreeSpace) -> Segment:
        if complaint := self._complaint(segment, space):
            raise _UnflyableError(complaint)
        return segment

    def _with_detours(self, segment: Segment, points: Sequence[Sequence[float]] = ()) -> Segment:
        """The segment, bent around whatever is in its way, but still through `points`."""
        complaint = self._complaint(segment, self._space)
        if complaint is None:
            return segment
        sketch = self._solvable(segment, complaint)
        self._require_free([sketch.position[-1]])
        weights = np.full(len(sketch), _DETOUR.position)
        for point in points[:-1]:
            distance = np.linalg.norm(sketch.position - point, axis=1)
            weights[distance < distance.min() + 1e-3] = _AT_FRAMES
        return self._solved(sketch, replace(_DETOUR, position=weights), math.inf)

    def _solvable(self, segment: Segment, complaint: str) -> Samples:
        if segment.length * CONTROL_PERIOD > steps.MAX_SOLVED_SECONDS:
            limit = steps.MAX_SOLVED_SECONDS
            raise _UnflyableError(f"{complaint}; a step over {limit:g} s is not replanned")
        return whole(segment)

    def _solved(self, sketch: Samples, fidelity: Fidelity, slack: float) -> StoredSegment:
        """The feasible motion nearest to a sketch, if it stays within `slack` metres of it."""
        self._require_time(len(sketch) * CONTROL_PERIOD)
        if len(sketch) * CONTROL_PERIOD > 10.0:
            _LOG.info("Planning %.0f s of flight", len(sketch) * CONTROL_PERIOD)
        # No solution within the slack exists if the sketch itself is further out than that.
        outside = np.maximum(
            self._space.lower - sketch.position, sketch.position - self._space.upper
        )
        if outside.max() <= slack:
            motion = optimise(sketch, fidelity, self._airframe, self._space)
            if motion is not None and _is_faithful(motion, sketch, slack):
                return StoredSegment(motion)
        complaint = self._complaint(StoredSegment(sketch), self._space)
        raise _UnflyableError(complaint or "the solver finds no way for this airframe to fly it")

    def _complaint(self, segment: Segment, space: FreeSpace) -> str | None:
        """What keeps a segment from being flown as it is."""
        self._require_time(segment.length * CONTROL_PERIOD)
        airframe = self._airframe
        lowest, highest = airframe.planned_force_range
        rate_max = planned_rate_max(airframe)
        for chunk in in_chunks(segment):
            forces, rate = chunk.motor_forces, np.linalg.norm(chunk.body_rates, axis=1).max()
            if conflict := space.conflict(chunk.position):
                return conflict
            if not (forces.min() >= lowest and forces.max() <= highest):
                return (
                    f"it needs {forces.min():.2f} to {forces.max():.2f} N from a motor, and the "
                    f"airframe allows a plan {lowest:.2f} to {highest:.2f} N"
                )
            if rate > rate_max:
                return _rate_complaint(rate, rate_max)
        return None


def _rate_complaint(rate: float, limit: float) -> str:
    return (
        f"it turns at {rate:.1f} rad/s, and the airframe allows a plan {limit:.1f} rad/s "
        "(planner.body_rate_max, and 90% of gyro_range)"
    )


def _is_faithful(motion: Samples, sketch: Samples, slack: float) -> bool:
    """Whether a solution is still the step that was sketched, and ends at rest."""
    distance = np.linalg.norm(motion.position - sketch.position, axis=1)
    unrest = max(math.hypot(*motion.velocity[-1]), so3.tilt(motion.rotation[-1]))
    # A solution that skips a turn differs from its sketch by 2π in accumulated rotation.
    skipped = np.linalg.norm((motion.body_rates - sketch.body_rates).sum(axis=0)) * CONTROL_PERIOD
    return bool(
        distance.max() <= slack
        and distance[-1] <= _REST_SLACK
        and unrest <= 10.0 * _REST_SLACK
        and skipped < math.pi
    )
