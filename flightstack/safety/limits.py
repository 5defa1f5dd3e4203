"""The last thing that a command passes: whatever goes in, what comes out can be flown."""

import math

import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.vehicle import Command

_GYRO_SHARE = 0.95  # the rate loop is blind beyond the gyro's range
_IDLE_SHARE = 0.01  # of full thrust: stopped propellers start late


def idle(airframe: Airframe) -> Command:
    return Command(min(_IDLE_SHARE * airframe.thrust_max, 0.1 * airframe.weight), np.zeros(3))


def is_finite(command: Command) -> bool:
    return all(map(math.isfinite, (command.thrust, *command.body_rates.tolist())))


def within_limits(command: Command, airframe: Airframe) -> Command:
    """A command that is not finite becomes no rotation, and a little less than hover thrust."""
    if not is_finite(command):
        return Command(0.9 * airframe.weight, np.zeros(3))
    # Scaling all three rates together keeps the axis.
    limit, largest = _GYRO_SHARE * airframe.gyro_range, max(map(abs, command.body_rates.tolist()))
    rates = command.body_rates if largest <= limit else command.body_rates / largest * limit
    return Command(min(max(command.thrust, idle(airframe).thrust), airframe.thrust_max), rates)
