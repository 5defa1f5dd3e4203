"""Differential flatness: the attitude, body rates and motor forces that fly a smooth path."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.reference.air import Air
from flightstack.reference.samples import Samples, motor_forces

Path = Callable[[Array], Array]  # times (n,) to x, y, z, yaw (n, 4); defined beyond both ends


@dataclass(frozen=True)
class Tumble:
    """The attitude of a path that goes upside down, where thrust and heading do not settle it."""

    guide: Array  # (n, 3, 3), each sample's attitude but for its heading, to within 90°
    imposed: Array  # (n,), from 0 where the thrust's direction corrects the guide to 1 where not

    @staticmethod
    def none(count: int) -> "Tumble":
        return Tumble(np.tile(np.eye(3), (count, 1, 1)), np.zeros(count))

    def __getitem__(self, rows: ArrayLike) -> "Tumble":
        """Rows beyond either end repeat that end."""
        within = np.clip(rows, 0, len(self.imposed) - 1).astype(int)
        return Tumble(self.guide[within], self.imposed[within])


@dataclass(frozen=True)
class FlatSegment:
    """A path, sampled on demand."""

    path: Path
    airframe: Airframe
    length: int
    tumble: Tumble | None = None

    @staticmethod
    def through(points: Array, airframe: Airframe, tumble: Tumble | None = None) -> "FlatSegment":
        """From x, y, z and yaw given once a control period."""

        def path(time: Array) -> Array:
            return points[np.clip(np.rint(time / CONTROL_PERIOD).astype(int), 0, len(points) - 1)]

        return FlatSegment(path, airframe, len(points) - 1, tumble)

    def points(self) -> Array:
        return self.path(np.arange(self.length + 1.0) * CONTROL_PERIOD)

    def samples(self, start: int, stop: int) -> Samples:
        step, airframe, air = CONTROL_PERIOD, self.airframe, Air.of(self.airframe)
        rows = np.arange(start - 2.0, stop + 2.0)  # two differences, twice
        points = self.path(rows * step)
        position = points[:, :3]
        velocity = (position[2:] - position[:-2]) / (2.0 * step)
        acceleration = np.diff(position, 2, axis=0) / step**2
        guide = so3.exp_many(points[1:-1, 3:] * (0.0, 0.0, 1.0))
        free: float | Array = 1.0
        if self.tumble is not None:
            tumble = self.tumble[rows[1:-1]]
            guide, free = guide @ tumble.guide, 1.0 - tumble.imposed[:, None]

        # In the guide's axes. The air depends on the attitude that it changes, but only weakly.
        travel = _into(guide, velocity)
        force = still = _into(guide, airframe.mass * np.add(acceleration, (0.0, 0.0, GRAVITY)))
        for _ in range(5):
            tilt = _tilt_towards(force, free)
            thrust = (force * tilt[:, :, 2]).sum(axis=1)
            rotor_speed = np.sqrt(np.maximum(thrust, 0.0) / airframe.weight)
            airspeed = _into(tilt, travel)
            force = still - _into(tilt.mT, np.column_stack(air.force([*airspeed.T], rotor_speed)))
        rotation = guide @ tilt

        step_rates = so3.log_many(rotation[:-1].mT @ rotation[1:]) / step
        rates = 0.5 * (step_rates[:-1] + step_rates[1:])
        moment = np.column_stack(air.moment([*airspeed[1:-1].T], [*rates.T], rotor_speed[1:-1]))
        spin = np.diff(step_rates, axis=0) / step - moment / airframe.inertia
        forces = motor_forces(airframe, thrust[1:-1], rates, spin)
        return Samples(position[2:-2], velocity[1:-1], rotation[1:-1], rates, forces)


def _into(axes: Array, vectors: Array) -> Array:
    return (vectors[:, None, :] @ axes)[:, 0]


def _tilt_towards(direction: Array, share: float | Array) -> Array:
    """A share of the shortest rotation from z to each direction; about y where it points down."""
    x, y, z = direction.T
    halfway = np.linalg.norm(direction, axis=1) + z
    x = np.where(halfway < 1e-12, 1.0, x)
    tilt = so3.from_quaternions_wxyz(np.column_stack([halfway, -y, x, np.zeros_like(z)]))
    return tilt if isinstance(share, float) else so3.exp_many(share * so3.log_many(tilt))
