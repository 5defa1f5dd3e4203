"""The boundary between the flight stack and whatever it flies.

Units are SI. The world has z up; the body is forward-left-up, with its origin at the centre of
mass. Every time is in seconds on the vehicle's one clock, `Vehicle.now`. Arrays in a record belong
to the record: nobody writes to them afterwards.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from flightstack.arrays import Array


@dataclass(frozen=True, slots=True)
class ImuSample:
    time: float  # the instant that the values describe
    arrival: float
    gyro: Array  # rad/s, body
    accelerometer: Array  # m/s², specific force, body: +9.81 on z at rest


@dataclass(frozen=True, slots=True)
class PoseSample:
    """A tracked motion-capture pose. Frozen, zero, NaN and untracked poses never become one."""

    time: float  # capture
    arrival: float
    position: Array  # m, world: of the mocap body's origin, before the marker offset is removed
    rotation: Array  # body to world


@dataclass(frozen=True, slots=True)
class BodySample:
    """A tracked pose of another motion-capture body, such as a wand or a ball."""

    name: str
    time: float  # capture
    arrival: float
    position: Array  # m, world
    rotation: Array  # body to world


@dataclass(frozen=True, slots=True)
class BatterySample:
    time: float
    voltage: float  # V, whole pack
    current: float | None = None  # A
    remaining: float | None = None  # share of the capacity, 0 to 1


@dataclass(frozen=True, slots=True)
class AutopilotStatus:
    """What the autopilot last said of itself, which a real one does about once a second."""

    time: float  # arrival
    armed: bool
    offboard: bool  # it follows our commands
    mode: str  # for people
    landing: bool = False  # it is landing by itself, so no pilot flies


@dataclass(frozen=True, slots=True)
class Readings:
    """What has arrived since the last read, oldest first."""

    imu: tuple[ImuSample, ...] = ()
    poses: tuple[PoseSample, ...] = ()
    battery: BatterySample | None = None
    status: AutopilotStatus | None = None
    messages: tuple[str, ...] = ()  # the autopilot's own text
    bodies: tuple[BodySample, ...] = ()


@dataclass(frozen=True, slots=True)
class Command:
    thrust: float  # N, all motors together, along body z
    body_rates: Array  # rad/s, body


@dataclass(frozen=True, slots=True)
class Check:
    """One line of the pre-flight list."""

    name: str
    passed: bool  # the flight may go ahead, as far as this check is concerned
    finding: str
    remedy: str = ""  # what to do if it failed or warns
    warning: bool = False  # it passed, but the remedy is advised
    waived: bool = False  # it passed only because the rig waives it


class Vehicle(Protocol):
    """A quadrotor with an onboard rate loop, an IMU and motion capture.

    `read`, `send`, `arm`, `disarm` and `hand_over` never block. The last three are requests: the
    vehicle repeats them, from within `read`, until the autopilot's status confirms them.
    """

    @property
    def realtime(self) -> bool:
        """Whether time passes by itself. If not, the vehicle is a lockstep simulation."""

    def now(self) -> float:
        """Seconds on a monotonic clock that starts near zero when the vehicle opens."""

    def wait_until(self, time: float) -> None:
        """Sleep, or advance the simulation, until `time`."""

    def read(self) -> Readings: ...

    def send(self, command: Command) -> None:
        """Send a command; it stays in force until the next. Ignored after `hand_over`."""

    def checks(self) -> list[Check]:
        """The pre-flight checks that only this kind of vehicle knows. May block; never arms."""

    def arm(self) -> None:
        """Enter offboard control and arm. Commands must already be flowing."""

    def disarm(self) -> None:
        """Stop the motors, also in the air and also after `hand_over`."""

    def hand_over(self) -> None:
        """Stop commanding for good. Unless a pilot has taken over, ask the autopilot to land."""

    def close(self) -> str | None:
        """Release everything. A simulator returns how it crashed, if it did; others None."""


@runtime_checkable
class ForwardsPoses(Protocol):
    """What a vehicle adds if it passes motion capture on to its autopilot's own estimator."""

    def forward_poses(self, enabled: bool) -> None:
        """Switch that off or on again; it starts on. Never blocks, and outlasts `hand_over`.

        A call between `read` and the next `wait_until` already applies to the poses just read.
        """
