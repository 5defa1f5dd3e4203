"""Makes a flyable reference that chases any target, and never leaves the free space.

The reference is a point with a bounded jerk. Three nested proportional loops, of position, velocity
and acceleration, pull it onto the target; each has a limit, and the target's motion fed forward.
Its speed towards any wall or solid is kept to what it can still brake from.
"""

import math
from dataclasses import dataclass

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control.horizon import WINDOW
from flightstack.lie import so3
from flightstack.reference.flatness import FlatSegment
from flightstack.reference.samples import Samples
from flightstack.reference.space import FreeSpace

SPEED_MAX = 3.0  # m/s, unless the caller asks for another
_POSITION_GAIN, _VELOCITY_GAIN, _ACCELERATION_GAIN = 3.0, 8.0, 20.0  # 1/s; poles near 7 rad/s
_WALL_GAIN = 1.5  # 1/s
_TILT_RATE_MAX = 2.5  # rad/s
_YAW_RATE_MAX, _YAW_ACCELERATION_MAX = 2.0, 4.0  # rad/s, rad/s²
_BRAKING_SHARE = 0.5  # of the acceleration and the jerk, that an approach counts on
_STRIDE = 4  # control periods between two knots
_STEP = _STRIDE * CONTROL_PERIOD
_STOP_KNOTS_MAX = 500

KNOTS = _STEP * np.arange(WINDOW // _STRIDE + 2)  # s, at which the target's motion is needed


@dataclass(frozen=True)
class Motion:
    """One row each control period: x, y, z in m and yaw in rad, world, and their derivatives."""

    place: Array
    velocity: Array
    acceleration: Array

    @staticmethod
    def of(samples: Samples) -> "Motion":
        """Of upright samples, three at least."""
        yaw = np.unwrap([_twist(rotation) for rotation in samples.rotation[:3]])
        rates = np.gradient(yaw, CONTROL_PERIOD, edge_order=2)
        velocity = np.column_stack([samples.velocity[:3], rates])
        acceleration = np.gradient(velocity, CONTROL_PERIOD, axis=0, edge_order=2)
        return Motion(np.column_stack([samples.position[:3], yaw]), velocity, acceleration)

    def after(self, ticks: int) -> "Motion":
        row = min(ticks, len(self.place) - 1)
        return Motion(self.place[row:], self.velocity[row:], self.acceleration[row:])

    def segment(self, airframe: Airframe) -> FlatSegment:
        before = CONTROL_PERIOD * np.array([[-2.0], [-1.0]])
        jerk = (self.acceleration[1] - self.acceleration[0]) / CONTROL_PERIOD
        past = self.velocity[0] + before * (self.acceleration[0] / 2.0 + before * jerk / 6.0)
        places = np.vstack([self.place[0] + before * past, self.place])

        def path(time: Array) -> Array:
            return places[
                np.clip(np.rint(time / CONTROL_PERIOD).astype(int) + 2, 0, len(places) - 1)
            ]

        return FlatSegment(path, airframe, len(self.place) - 1)


class Follower:
    """The limits that an airframe and a room put on the chase. It keeps no state."""

    def __init__(self, airframe: Airframe, space: FreeSpace) -> None:
        self._space = space
        spare = airframe.planner.motor_share_max * airframe.thrust_max / airframe.mass - GRAVITY
        self._acceleration_max = min(6.0, 0.9 * spare)
        self._braking = _BRAKING_SHARE * self._acceleration_max
        tilt_rate = min(_TILT_RATE_MAX, 0.15 * min(airframe.rate_loop.gain[:2]))
        self._jerk_max = GRAVITY * tilt_rate

    def can_take_over(self, motion: Motion) -> bool:
        """Whether this motion is gentle enough to be stopped wherever it is."""
        position, velocity = motion.place[0, :3], motion.velocity[0, :3]
        normals, bounds = self._planes(position)
        allowed = _closing_rate(bounds - normals @ position, _POSITION_GAIN, self._acceleration_max)
        gentle = _length(motion.acceleration[0, :3]) <= 1.5 * self._acceleration_max
        return gentle and bool((normals @ velocity <= np.maximum(allowed, 0.0) + 0.1).all())

    def chase(self, motion: Motion, target: Array, yaw: float | None, speed_max: float) -> Motion:
        """From the first row of `motion` on. `target` is (n, 4, 3): position to jerk at `KNOTS`."""
        inside = np.clip(target[:, 0], self._space.lower, self._space.upper)
        target = target * (inside == target[:, 0])[:, None]  # at a wall it stands still
        target[:, 0] = inside
        return self._rolled_out(motion, list(target), yaw, speed_max)

    def stop(self, motion: Motion) -> Motion:
        """The quickest gentle way to rest."""
        return self._rolled_out(motion, [None] * _STOP_KNOTS_MAX, None, 0.0)

    def _rolled_out(
        self, start: Motion, targets: list[Array | None], yaw: float | None, speed_max: float
    ) -> Motion:
        place, velocity, acceleration = start.place[0], start.velocity[0], start.acceleration[0]
        planes, jerks = self._planes(place[:3]), []
        for target in targets:
            jerk = np.empty(4)
            jerk[:3] = self._jerk(
                place[:3], velocity[:3], acceleration[:3], target, speed_max, planes
            )
            jerk[3] = _yaw_jerk(place[3], velocity[3], acceleration[3], yaw)
            jerks.append(jerk)
            place = place + _STEP * (velocity + _STEP * (acceleration / 2.0 + _STEP * jerk / 6.0))
            velocity = velocity + _STEP * (acceleration + _STEP * jerk / 2.0)
            acceleration = acceleration + _STEP * jerk
            if target is None and _length(velocity) + 0.1 * _length(acceleration) < 2e-3:
                break
        return _integrated(start, np.array(jerks))

    def _jerk(
        self,
        position: Array,
        velocity: Array,
        acceleration: Array,
        target: Array | None,
        speed_max: float,
        planes: tuple[Array, Array],
    ) -> Array:
        gap, wanted = -velocity, np.zeros(3)
        if target is not None:
            chasing = target[1] + _closing(target[0] - position, _POSITION_GAIN, self._braking)
            gap = gap + _limited(chasing, speed_max)
            if _length(chasing) <= speed_max:
                wanted = target[2]
        easing = _BRAKING_SHARE * self._jerk_max
        wanted = _limited(wanted + _closing(gap, _VELOCITY_GAIN, easing), self._acceleration_max)
        normals, bounds = planes
        speeds = _closing_rate(bounds - normals @ position, _WALL_GAIN, self._braking)
        limits = _closing_rate(speeds - normals @ velocity, _VELOCITY_GAIN, easing)
        if (normals @ wanted > limits).any():
            for normal, limit in [*zip(normals, limits, strict=True)] * 2:  # twice, for corners
                wanted = wanted - max(normal @ wanted - limit, 0.0) * normal
            wanted = _limited(wanted, 1.2 * self._acceleration_max)
        return _limited(_ACCELERATION_GAIN * (wanted - acceleration), self._jerk_max)

    def _planes(self, position: Array) -> tuple[Array, Array]:
        """The free space around `position` as normals · p ≤ bounds. Every solid is convex."""
        space, point = self._space, position[None]
        inwards = [-solid.normal(point)[0] for solid in space.solids]
        distances = [solid.distance(point)[0] for solid in space.solids]
        normals = np.vstack([np.eye(3), -np.eye(3), *inwards])
        return normals, np.concatenate(
            [space.upper, -space.lower, normals[6:] @ position + distances]
        )


def _yaw_jerk(yaw: float, rate: float, acceleration: float, goal: float | None) -> float:
    turn = 0.0 if goal is None else math.remainder(goal - yaw, math.tau)
    wanted_rate = min(max(_POSITION_GAIN * turn, -_YAW_RATE_MAX), _YAW_RATE_MAX)
    wanted = _VELOCITY_GAIN * (wanted_rate - rate)
    wanted = min(max(wanted, -_YAW_ACCELERATION_MAX), _YAW_ACCELERATION_MAX)
    return _ACCELERATION_GAIN * (wanted - acceleration)


def _closing_rate(gap: Array | float, gain: float, braking: float) -> Array:
    """`gain` times a small gap. A large one is closed no faster than `braking` can stop in it."""
    reserve = braking / gain
    return np.copysign(np.sqrt(reserve**2 + 2.0 * braking * np.abs(gap)) - reserve, gap)


def _closing(gap: Array, gain: float, braking: float) -> Array:
    length = max(_length(gap), 1e-9)
    return gap * (_closing_rate(length, gain, braking) / length)


def _integrated(start: Motion, jerks: Array) -> Motion:
    """At the control period, with the jerk made continuous so that the body rates are."""
    middles = (np.arange(_STRIDE * len(jerks)) + 0.5) / _STRIDE - 0.5
    jerk = np.column_stack([np.interp(middles, np.arange(len(jerks)), each) for each in jerks.T])
    step = CONTROL_PERIOD
    acceleration = _summed(start.acceleration[0], step * jerk)
    velocity = _summed(start.velocity[0], step * (acceleration[:-1] + step * jerk / 2.0))
    moves = velocity[:-1] + step * (acceleration[:-1] / 2.0 + step * jerk / 6.0)
    return Motion(_summed(start.place[0], step * moves), velocity, acceleration)


def _summed(first: Array, changes: Array) -> Array:
    return np.vstack([first, changes]).cumsum(axis=0)


def _twist(rotation: Array) -> float:
    """The yaw that a flat segment would turn through before it tilts."""
    w, _, _, z = so3.to_quaternion_wxyz(rotation)
    return 2.0 * math.atan2(z, w)


def _limited(vector: Array, limit: float) -> Array:
    length = _length(vector)
    return vector if length <= limit else vector * (limit / length)


def _length(vector: Array) -> float:
    return math.hypot(*vector.tolist())
