"""The rig's [sim] table. It changes the simulated vehicle, never the controller's model.

Every default is assumed: plausible for a small quadrotor indoors, and measured on none.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from flightstack.config.airframe import Airframe
from flightstack.config.arena import Arena
from flightstack.config.schema import Many, NonNegative, Number, Positive, Settings, Share, Triple

Scale = Annotated[float, Field(ge=0.1, le=10.0)]
Level = Annotated[float, Field(ge=0.0, le=10.0)]
Delay = Annotated[float, Field(ge=0.0, le=1.0)]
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
    angle_deg: Annotated[float, Field(ge=-360.0, le=360.0)] = 180.0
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


Fault = PlainFault | MocapFlip | BatteryLow | MotorFailure | Gust | Push


def _exactly(count: int, layout: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not hasattr(value, "__len__") or isinstance(value, str | dict) or len(value) != count:
            raise ValueError(f"must be {layout}")
        return value

    return BeforeValidator(check)


class SimSettings(Settings):
    airframe: Airframe | None = None  # what is simulated, if not the rig's airframe
    start_position: Annotated[Many[Number], _exactly(2, "two numbers, [x, y]")] | None = None
    start_yaw_deg: Number = 0.0

    mass_scale: Scale = 1.0
    inertia_scale: Triple[Scale] = (1.0, 1.0, 1.0)  # one number scales all three
    motor_lag_scale: Scale = 1.0
    motor_gain: Annotated[Many[Level], _exactly(4, "four numbers, one a motor")] = (1.0,) * 4
    center_of_mass: Triple[Annotated[float, Field(ge=-0.1, le=0.1)]] = (0.0, 0.0, 0.0)  # m, body
    drag_scale: Level = 1.0
    ground_effect_scale: Annotated[float, Field(ge=0.0, le=3.0)] = 1.0
    wind: Bounded = (0.0, 0.0, 0.0)  # m/s, world: the air's mean velocity
    turbulence: Level = 0.1  # m/s, deviation of the gusts along each axis
    battery_charge: Share = 0.9  # at the start
    battery_drain_scale: Level = 1.0

    offboard_timeout: Annotated[float, Field(ge=0.05, le=60.0)] = 0.2  # s, PX4's COM_OF_LOSS_T
    command_delay: Delay = 0.02  # s
    imu_latency: Delay = 0.002  # s, from the end of a sample's interval
    mocap_latency: Delay = 0.01  # s
    mocap_rate: Annotated[float, Field(ge=10.0, le=500.0)] = 100.0  # Hz

    # Standard deviations, of one sample. Vibration is given at hover, and grows with thrust.
    gyro_noise: Level = 0.003  # rad/s
    gyro_vibration: Level = 0.015  # rad/s
    gyro_bias: Level = 0.005  # rad/s
    accelerometer_noise: Level = 0.03  # m/s²
    accelerometer_vibration: Level = 0.3  # m/s²
    accelerometer_bias: Level = 0.08  # m/s²
    mocap_position_noise: Level = 0.0005  # m
    mocap_attitude_noise: Level = 0.003  # rad
    voltage_noise: Level = 0.01  # V

    fault: Annotated[
        Many[Annotated[Fault, Field(discriminator="kind")]], Field(max_length=1000)
    ] = ()

    def start(self, arena: Arena) -> tuple[float, float, float]:
        """World x and y, and the yaw in radians."""
        x, y = self.start_position or arena.floor_center[:2]
        return x, y, math.radians(self.start_yaw_deg)

    @field_validator("inertia_scale", mode="before")
    @classmethod
    def _spread_over_axes(cls, scale: Any) -> Any:
        return (scale,) * 3 if isinstance(scale, int | float) else scale
