"""The airframe file's [planner] table."""

from typing import Annotated

from pydantic import Field

from flightstack.config.schema import Settings, Share


class PlannerLimits(Settings):
    """What a plan may use; the rest is left for feedback."""

    motor_share_max: Share = 0.8  # of motor_force_max
    motor_share_min: Share = 0.033
    body_rate_max: Annotated[float, Field(ge=1.0, le=40.0)] = 22.0  # rad/s
