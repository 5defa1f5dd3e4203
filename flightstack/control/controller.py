"""What a controller is given, and what it must be. The MPC is one; see docs/controllers.md."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control.plan import Plan
from flightstack.control.prediction import Prediction
from flightstack.reference.samples import Samples
from flightstack.vehicle import Command


@dataclass(frozen=True, slots=True)
class MovingObstacle:
    """A sphere, at the instant of the reference's first row."""

    position: Array  # m, world
    velocity: Array  # m/s, world
    radius: float  # m, without the vehicle's own
    acceleration: Array = field(default_factory=lambda: np.zeros(3))  # m/s², world


@dataclass(frozen=True)
class Reference:
    """What to fly: rows 10 ms apart, with row 0 at the instant when the command takes hold."""

    samples: Samples
    near_floor: bool = False  # the rows reach into the take-off or the landing
    unplanned: bool = False  # a setpoint, which may jump and need not be flyable
    moving_obstacles: tuple[MovingObstacle, ...] = ()
    touches_ground: bool = False  # the step is the take-off or the landing

    @property
    def position(self) -> Array:
        """(n, 3) m, world."""
        return self.samples.position

    @property
    def velocity(self) -> Array:
        """(n, 3) m/s, world."""
        return self.samples.velocity

    @cached_property
    def acceleration(self) -> Array:
        """(n, 3) m/s², world, without gravity: zero in hover."""
        return np.gradient(self.velocity, CONTROL_PERIOD, axis=0, edge_order=2)

    @property
    def rotation(self) -> Array:
        """(n, 3, 3) body to world."""
        return self.samples.rotation

    @property
    def body_rates(self) -> Array:
        """(n, 3) rad/s, body."""
        return self.samples.body_rates

    @cached_property
    def thrust(self) -> Array:
        """(n,) N, all motors together."""
        return self.samples.motor_forces.sum(axis=1)


class Controller(Protocol):
    """Built from the rig before arming, and then asked once a tick.

    It may also have `signals`, a dictionary of numbers and vectors that is logged after each call.
    """

    def command(self, state: Prediction, reference: Reference) -> Command: ...


@dataclass(frozen=True, slots=True)
class Solve:
    """How an optimising controller's last call went. It keeps this in `last_solve`."""

    status: str
    iterations: int
    seconds: float
    kkt_error: float
    plan: Plan | None  # None if the result is not fit to fly


class NoPlanError(Exception):
    """A solve gave nothing that is fit to fly."""
