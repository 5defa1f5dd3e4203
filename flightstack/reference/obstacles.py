"""Obstacles and gates, as a mission file gives them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from flightstack.arrays import Array
from flightstack.config.schema import Positive, Settings, Triple, Vector
from flightstack.reference.solids import Solid

Degrees = Annotated[float, Field(ge=-3600.0, le=3600.0)]


class Obstacle(Settings):
    """A sphere, with `radius`, or an upright box, with `size`."""

    center: Vector  # m, world
    radius: Positive | None = None  # m
    size: Triple[Positive] | None = None  # m, whole edges along x, y and z before `yaw_deg`
    yaw_deg: Degrees = 0.0

    @model_validator(mode="after")
    def _have_one_shape(self) -> Self:
        if (self.radius is None) == (self.size is None):
            raise ValueError("needs either radius, for a sphere, or size, for a box")
        return self

    def solid(self, name: str = "obstacle") -> Solid:
        x, y, z = self.size or (0.0, 0.0, 0.0)
        half_size = (x / 2.0, y / 2.0, z / 2.0)
        return Solid(name, self.center, half_size, math.radians(self.yaw_deg), self.radius or 0.0)


def _as_opening(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError("must be two numbers, [width, height]")
    return tuple(value.tolist() if isinstance(value, np.ndarray) else value)


class Gate(Settings):
    """A ball to pass through, with `radius`, or an upright solid frame, with `size`."""

    center: Vector  # m, world
    radius: Positive | None = None  # m
    size: Annotated[tuple[Positive, Positive], BeforeValidator(_as_opening)] | None = None  # m
    yaw_deg: Degrees = 0.0  # the direction in which a frame is passed; 0 is along +x
    bar: Annotated[float, Field(ge=0.005, le=2.0)] = 0.05  # m, square, around the opening `size`

    @model_validator(mode="after")
    def _have_one_shape(self) -> Self:
        if (self.radius is None) == (self.size is None):
            raise ValueError("needs either radius, for a ball, or size, for a frame")
        return self

    @property
    def axes(self) -> Array:
        """Columns: forwards through a frame, to the left along its width, and up."""
        return self._opening.rotation

    @property
    def _opening(self) -> Solid:
        return Solid("", self.center, yaw=math.radians(self.yaw_deg), is_frame=True)

    def margin(self, point: Array, vehicle_radius: float) -> float:
        """m to spare at this point of passage: to a ball's surface, or from the body to a bar."""
        offset = (point - self.center) @ self.axes
        if self.size is None:
            return (self.radius or 0.0) - float(np.linalg.norm(offset))
        return float((np.multiply(self.size, 0.5) - np.abs(offset[1:])).min()) - vehicle_radius

    def bars(self, name: str = "gate") -> tuple[Solid, ...]:
        """A frame's left, right, top and bottom. A ball has none."""
        if self.size is None:
            return ()
        half, (width, height) = self.bar / 2.0, self.size
        side, top = width / 2.0 + half, height / 2.0 + half
        post, beam = (half, half, top + half), (half, side + half, half)
        parts = ((side, 0.0, post), (-side, 0.0, post), (0.0, top, beam), (0.0, -top, beam))
        bars = []
        for left, up, half_size in parts:
            x, y, z = (self.center + self.axes @ (0.0, left, up)).tolist()
            bars.append(replace(self._opening, name=name, center=(x, y, z), half_size=half_size))
        return tuple(bars)


def solids_of(
    obstacles: Sequence[Obstacle | Solid], gates: Iterable[Gate] = ()
) -> tuple[Solid, ...]:
    """The obstacles, then the bars of the frames. A frame that is passed again stands once."""
    solids = [
        each if isinstance(each, Solid) else each.solid(f"obstacle {number}")
        for number, each in enumerate(obstacles, start=1)
    ]
    seen = set()
    for number, gate in enumerate(gates, start=1):
        place = (gate.center, gate.size, gate.bar, gate.yaw_deg % 180.0)
        if place not in seen:
            seen.add(place)
            solids += gate.bars(f"gate {number}")
    return tuple(solids)
