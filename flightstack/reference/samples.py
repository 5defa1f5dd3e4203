"""References: motion sampled once a control period, and segments that produce it on demand."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3

Path = Callable[[Array], Array]  # times (n,) to x, y, z, yaw (n, 4); defined beyond both ends


@dataclass(frozen=True)
class Stance:
    """Level and at rest: where one step ends and the next begins."""

    position: Array  # m, world
    yaw: float  # rad


@dataclass(frozen=True)
class Samples:
    """One row each control period."""

    position: Array  # (n, 3) m, world
    velocity: Array  # (n, 3) m/s, world
    rotation: Array  # (n, 3, 3) body to world
    body_rates: Array  # (n, 3) rad/s, body
    motor_forces: Array  # (n, 4) N

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, rows: Any) -> "Samples":
        return Samples(
            self.position[rows],
            self.velocity[rows],
            self.rotation[rows],
            self.body_rates[rows],
            self.motor_forces[rows],
        )

    def placed_at(self, stance: Stance) -> "Samples":
        """Motion that was designed from the origin along x, moved to `stance`."""
        turn = so3.from_yaw_pitch_roll(stance.yaw)
        return Samples(
            stance.position + self.position @ turn.T,
            self.velocity @ turn.T,
            turn @ self.rotation,
            self.body_rates,
            self.motor_forces,
        )


def concatenate(pieces: Sequence[Samples]) -> Samples:
    columns = ([getattr(piece, field.name) for piece in pieces] for field in fields(Samples))
    return Samples(*map(np.concatenate, columns))


def periods(seconds: float) -> int:
    """The whole control periods that cover this time; at least one."""
    return max(1, math.ceil(seconds / CONTROL_PERIOD - 1e-6))


def drag_force(airframe: Airframe, rotation: Array, velocity: Array) -> Array:
    """−R D Rᵀ v in still air, in the world frame, for stacks (n, 3, 3) and (n, 3)."""
    airspeed = (velocity[:, None, :] @ rotation)[:, 0]
    return -(rotation @ (airspeed * airframe.drag)[:, :, None])[:, :, 0]


def motor_forces(airframe: Airframe, thrust: Array, rates: Array, acceleration: Array) -> Array:
    """The forces that give this thrust and this angular acceleration, by Euler's equation."""
    torque = acceleration * airframe.inertia + np.cross(rates, rates * airframe.inertia)
    return np.column_stack([torque, thrust]) @ np.linalg.inv(airframe.allocation).T


class Segment(Protocol):
    @property
    def length(self) -> int:
        """In control periods. Sample number `length` is where the next segment begins."""

    def samples(self, start: int, stop: int) -> Samples:
        """Samples `start` to `stop` − 1, within 0 to `length`."""


def whole(segment: Segment) -> Samples:
    return segment.samples(0, segment.length + 1)


def last_sample(segment: Segment) -> Samples:
    return segment.samples(segment.length, segment.length + 1)


def in_chunks(segment: Segment, size: int = 2000) -> Iterator[Samples]:
    """All of a segment, in pieces, so that a long one needs no more memory than a short one."""
    for start in range(0, segment.length + 1, size):
        yield segment.samples(start, min(start + size, segment.length + 1))


@dataclass(frozen=True)
class StoredSegment:
    stored: Samples

    @property
    def length(self) -> int:
        return len(self.stored) - 1

    def samples(self, start: int, stop: int) -> Samples:
        return self.stored[start:stop]


@dataclass(frozen=True)
class HeldSegment:
    position: Array
    rotation: Array
    airframe: Airframe
    length: int

    def samples(self, start: int, stop: int) -> Samples:
        count = stop - start
        return Samples(
            np.tile(self.position, (count, 1)),
            np.zeros((count, 3)),
            np.tile(self.rotation, (count, 1, 1)),
            np.zeros((count, 3)),
            np.full((count, 4), self.airframe.weight / 4.0),
        )


@dataclass(frozen=True)
class FlatSegment:
    """A smooth path. Differential flatness gives the attitude, rates and forces that fly it."""

    path: Path
    airframe: Airframe
    length: int

    def samples(self, start: int, stop: int) -> Samples:
        step = CONTROL_PERIOD
        points = self.path(np.arange(start - 2.0, stop + 2.0) * step)  # two differences, twice
        position = points[:, :3]
        velocity = (position[2:] - position[:-2]) / (2.0 * step)
        acceleration = np.diff(position, 2, axis=0) / step**2
        heading = so3.exp_many(points[1:-1, 3:] * (0.0, 0.0, 1.0))

        force = without_drag = self.airframe.mass * np.add(acceleration, (0.0, 0.0, GRAVITY))
        for _ in range(4):  # drag depends on the attitude that it changes, but only weakly
            rotation = _tilt_towards(force) @ heading
            force = without_drag - drag_force(self.airframe, rotation, velocity)

        step_rates = so3.log_many(rotation[:-1].mT @ rotation[1:]) / step
        rates = 0.5 * (step_rates[:-1] + step_rates[1:])
        thrust = np.linalg.norm(force[1:-1], axis=1)
        forces = motor_forces(self.airframe, thrust, rates, np.diff(step_rates, axis=0) / step)
        return Samples(position[2:-2], velocity[1:-1], rotation[1:-1], rates, forces)


def _tilt_towards(direction: Array) -> Array:
    """The shortest rotations from world z to each direction; about y where it points down."""
    x, y, z = direction.T
    halfway = np.linalg.norm(direction, axis=1) + z
    x = np.where(halfway < 1e-12, 1.0, x)
    return so3.from_quaternions_wxyz(np.column_stack([halfway, -y, x, np.zeros_like(z)]))
