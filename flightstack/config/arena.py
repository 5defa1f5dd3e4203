"""The rig's [arena] table."""

from typing import Annotated

import numpy as np
from pydantic import Field

from flightstack.arrays import Array
from flightstack.config.schema import NonNegative, Settings, Triple, Vector


class Arena(Settings):
    """The box that the vehicle must stay in."""

    size: Triple[Annotated[float, Field(ge=0.5, le=1000.0)]] = (8.0, 8.0, 4.0)  # m
    floor_center: Vector = (0.0, 0.0, 0.0)  # m, world
    margin: NonNegative = 0.3  # m, that plans keep from walls, ceiling and floor

    @property
    def lower(self) -> Array:
        return np.array(self.floor_center) - np.array(self.size) * (0.5, 0.5, 0.0)

    @property
    def upper(self) -> Array:
        return self.lower + np.array(self.size)
