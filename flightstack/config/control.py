"""The rig's [control] table."""

from typing import Annotated

from pydantic import Field

from flightstack.config.controllers import ControllerName
from flightstack.config.schema import Settings

CONTROL_PERIOD = 0.01  # s


class ControlSettings(Settings):
    controller: ControllerName = "mpc"
    # These two concern a user's controller.
    builtin_takeoff_and_landing: bool = False
    deadline: Annotated[float, Field(gt=0.0, le=60.0)] = CONTROL_PERIOD  # s a call, in lockstep
    delay: Annotated[float, Field(ge=0.0, le=0.2)] = 0.02  # s, command sent to command in force
    solve_budget: Annotated[float, Field(gt=0.0, le=CONTROL_PERIOD)] = 0.0085  # s, in real time
    solve_iterations: Annotated[int, Field(ge=1, le=200)] = 30  # the budget in lockstep
