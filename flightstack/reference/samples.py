"""References: motion sampled once a control period, and segments that produce it on demand."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD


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


def concatenate(pieces: Sequence[Samples]) -> Samples:
    columns = ([getattr(piece, field.name) for piece in pieces] for field in fields(Samples))
    return Samples(*map(np.concatenate, columns))


def periods(seconds: float) -> int:
    """The whole control periods that cover this time; at least one."""
    return max(1, math.ceil(seconds / CONTROL_PERIOD - 1e-6))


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
