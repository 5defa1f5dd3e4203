"""The rig's [sim] table. It changes the simulated vehicle, never the controller's model.

The vibration is that of public PX4 logs. Every other default is assumed: plausible for a quadrotor
indoors, and measured on none.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from flightstack.config.airframe import Airframe
from flightstack.config.arena import Arena
from flightstack.config.schema import Many, Number, Settings, Share, Triple

from .fault_settings import Bounded, Fault
from .scripted import FloorPoint, ScriptedBody, Stand, exactly

Scale = Annotated[float, Field(ge=0.1, le=10.0)]
Level = Annotated[float, Field(ge=0.0, le=10.0)]
Delay = Annotated[float, Field(ge=0.0, le=1.0)]
Jitter = Annotated[float, Field(ge=0.0, le=0.05)]
Error = Annotated[float, Field(ge=0.0, le=0.2)]


class SimSettings(Settings):
    airframe: Airframe | None = None  # what is simulated, if not the rig's airframe
    start_position: FloorPoint | None = None
    start_yaw_deg: Number = 0.0

    mass_scale: Scale = 1.0
    inertia_scale: Triple[Scale] = (1.0, 1.0, 1.0)  # one number scales all three
    motor_lag_scale: Scale = 1.0
    motor_gain: Annotated[Many[Level], exactly(4, "four numbers, one a motor")] = (1.0,) * 4
    center_of_mass: Triple[Annotated[float, Field(ge=-0.1, le=0.1)]] = (0.0, 0.0, 0.0)  # m, body
    drag_scale: Level = 1.0  # of all that the air does, the next three included
    frame_drag_scale: Level = 1.0
    lift_scale: Level = 1.0
    flapping_scale: Annotated[float, Field(ge=-10.0, le=10.0)] = 1.0
    yaw_lead_scale: Level = 1.0
    ground_effect_scale: Annotated[float, Field(ge=0.0, le=3.0)] = 1.0
    wind: Bounded = (0.0, 0.0, 0.0)  # m/s, world: the air's mean velocity
    turbulence: Level = 0.1  # m/s, deviation of the gusts along each axis
    battery_charge: Share = 0.9  # at the start
    battery_drain_scale: Level = 1.0

    offboard_timeout: Annotated[float, Field(ge=0.05, le=60.0)] = 0.1  # s, PX4's COM_OF_LOSS_T
    failsafe: Literal["land", "cut"] = "land"  # what the autopilot then does
    command_delay: Delay = 0.02  # s
    command_jitter: Jitter = 0.002  # s, the deviation of that delay
    imu_latency: Delay = 0.002  # s, from the end of a sample's interval
    mocap_latency: Delay = 0.01  # s
    mocap_rate: Annotated[float, Field(ge=10.0, le=500.0)] = 100.0  # Hz
    mocap_jitter: Jitter = 0.0005  # s, the deviation of a stamp from the instant of capture
    mocap_outlier_share: Share = 0.002  # of the frames

    # Standard deviations, of one sample. Vibration is given at hover, and grows with thrust.
    gyro_noise: Level = 0.003  # rad/s
    gyro_vibration: Level = 0.15  # rad/s
    gyro_bias: Level = 0.005  # rad/s
    accelerometer_noise: Level = 0.03  # m/s²
    accelerometer_vibration: Annotated[float, Field(ge=0.0, le=30.0)] = 3.0  # m/s²
    accelerometer_bias: Level = 0.08  # m/s²
    mocap_position_noise: Level = 0.0005  # m
    mocap_attitude_noise: Level = 0.003  # rad
    voltage_noise: Level = 0.01  # V

    # Standard deviations from one seed to the next.
    gyro_scale_error: Error = 0.005  # of each axis
    accelerometer_scale_error: Error = 0.005
    imu_alignment_error: Error = 0.007  # rad, about each axis

    net: bool = False  # walls and ceiling are a net, which holds what touches it
    stand: Annotated[Many[Stand], Field(max_length=16)] = ()
    body: Annotated[Many[ScriptedBody], Field(max_length=16)] = ()
    fault: Annotated[
        Many[Annotated[Fault, Field(discriminator="kind")]], Field(max_length=1000)
    ] = ()

    def start(self, arena: Arena) -> tuple[float, float, float]:
        """World x and y, and the yaw in radians."""
        x, y = self.start_position or arena.floor_center[:2]
        return x, y, math.radians(self.start_yaw_deg)

    @field_validator("body")
    @classmethod
    def _have_own_names(cls, bodies: tuple[ScriptedBody, ...]) -> tuple[ScriptedBody, ...]:
        if len({each.name for each in bodies}) < len(bodies):
            raise ValueError("two bodies have the same name")
        return bodies

    @field_validator("inertia_scale", mode="before")
    @classmethod
    def _spread_over_axes(cls, scale: Any) -> Any:
        return (scale,) * 3 if isinstance(scale, int | float) else scale
