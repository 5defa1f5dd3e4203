"""The rig's [[sim.fault]] tables."""

from typing import Annotated, Literal

from pydantic import Field

from flightstack.config.schema import NonNegative, Positive, Settings, Share, Triple, Vector

Angle = Annotated[float, Field(ge=-360.0, le=360.0)]
Bounded = Triple[Annotated[float, Field(ge=-50.0, le=50.0)]]
SolverFaultKind = Literal["solver_failure", "solver_late", "solver_nan"]


class _Timed(Settings):
    at: NonNegative  # s after arming
    duration: Positive | None = None  # s; for good if omitted


class PlainFault(_Timed):
    kind: Literal[
        "mocap_dropout", "mocap_frozen", "imu_dropout", "link_loss", "stuck", SolverFaultKind
    ]


class MocapFlip(_Timed):
    kind: Literal["mocap_flip"]
    angle_deg: Angle = 180.0
    axis: Literal["x", "y", "z"] = "z"  # of the body


class BatteryLow(_Timed):
    kind: Literal["battery_low"]
    charge: Share = 0.04


class MotorFailure(_Timed):
    kind: Literal["motor_failure"]
    motor: Annotated[int, Field(ge=1, le=4)] = 1  # front-right, rear-right, rear-left, front-left
    strength: Share = 0.0  # of its force, that remains


class Gust(_Timed):
    kind: Literal["gust"]
    wind: Bounded = (10.0, 0.0, 0.0)  # m/s, world, added to sim.wind


class Push(_Timed):
    kind: Literal["push"]
    force: Bounded = (4.0, 0.0, 0.0)  # N, world, at the centre of mass


class CaughtInNet(_Timed):
    kind: Literal["net"]
    tilt_deg: Annotated[float, Field(ge=0.0, le=180.0)] | None = None  # as it flew, if omitted


class _SetUpWrong(Settings):
    at: NonNegative = 0.0  # s after arming; 0 is from the very start, before arming too
    duration: Positive | None = None  # s; for good if omitted


class MocapHeading(_SetUpWrong):
    """The mocap body was defined while the vehicle did not face along x."""

    kind: Literal["mocap_heading"]
    angle_deg: Angle = 90.0  # the reported heading minus the true one


class MocapUpAxis(_SetUpWrong):
    """The stream is read as if the other axis were up."""

    kind: Literal["mocap_up_axis"]
    stream: Literal["y", "z"] = "y"  # the stream's true up axis


class MocapSwap(_SetUpWrong):
    """The tracker reports markers that lie still, in the vehicle's name."""

    kind: Literal["mocap_swap"]
    position: Vector | None = None  # m, world; on the floor beside the vehicle if omitted
    yaw_deg: Angle = 0.0


class MocapJump(_SetUpWrong):
    kind: Literal["mocap_jump"]
    offset: Bounded = (0.5, 0.0, 0.0)  # m, world, added to the position


SetUpMishap = MocapHeading | MocapUpAxis | MocapSwap | MocapJump
MocapMishap = MocapFlip | SetUpMishap
Fault = PlainFault | MocapMishap | BatteryLow | MotorFailure | Gust | Push | CaughtInNet
