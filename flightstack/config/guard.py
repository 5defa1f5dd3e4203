"""The rig's [guard] table."""

from typing import Annotated

from pydantic import Field

from flightstack.config.schema import Positive, Settings


class GuardSettings(Settings):
    position_error_max: Positive = 0.8  # m, from the reference
    mocap_timeout: Annotated[float, Field(ge=0.05, le=2.0)] = 0.45  # s, of coasting on the IMU
    imu_timeout: Annotated[float, Field(ge=0.02, le=1.0)] = 0.12  # s
