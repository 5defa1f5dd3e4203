"""The rig's [[sim.body]] and [[sim.stand]] tables: what else is in the room."""

import math
from bisect import bisect
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from flightstack.arrays import Three
from flightstack.config.mocap import Name
from flightstack.config.schema import Many, NonNegative, Number, Positive, Settings, Triple, Vector
from flightstack.reference.solids import Solid


def exactly(count: int, layout: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not hasattr(value, "__len__") or isinstance(value, str | dict) or len(value) != count:
            raise ValueError(f"must be {layout}")
        return value

    return BeforeValidator(check)


FloorPoint = Annotated[Many[Number], exactly(2, "two numbers, [x, y]")]
Waypoint = Annotated[Many[Number], exactly(4, "four numbers, [time, x, y, z]")]


class Stand(Settings):
    """A stand or a table: a box on the floor, to start from or to land on."""

    center: FloorPoint  # m, world
    size: Triple[Annotated[float, Field(ge=0.01, le=100.0)]]  # m, along x and y, and its height

    def solid(self, floor: float) -> Solid:
        (x, y), (length, width, height) = self.center, self.size
        center = (x, y, floor + 0.5 * height)
        return Solid("a stand", center, (0.5 * length, 0.5 * width, 0.5 * height))


class ScriptedBody(Settings):
    """Another motion-capture body: still, on a line, on a level circle, or through waypoints."""

    name: Name
    radius: Annotated[float, Field(gt=0.0, le=100.0)] | None = None  # m; with one it is solid
    position: Vector | None = None  # m, world, until it moves
    velocity: Vector | None = None  # m/s, along a line
    center: FloorPoint | None = None  # m, of a circle through `position`
    speed: Number | None = None  # m/s, along the circle; positive is anticlockwise from above
    waypoints: Annotated[Many[Waypoint], Field(min_length=1, max_length=10_000)] | None = None
    at: NonNegative = 0.0  # s after arming, at which its motion and the waypoints' time begin
    duration: Positive | None = None  # s, of its motion; for good if omitted

    @model_validator(mode="after")
    def _have_one_path(self) -> Self:
        if (self.position is None) == (self.waypoints is None):
            raise ValueError("needs either position or waypoints")
        if (self.center is None) != (self.speed is None):
            raise ValueError("a circle needs both center and speed")
        if sum(each is not None for each in (self.velocity, self.center, self.waypoints)) > 1:
            raise ValueError("takes only one of velocity, center and waypoints")
        if self.center and self.position and math.dist(self.center, self.position[:2]) < 1e-3:
            raise ValueError("position is a point on the circle, so it cannot be above center")
        if any(late[0] - early[0] < 1e-6 for early, late in pairwise(self.waypoints or ())):
            raise ValueError("the times of waypoints must increase")
        return self

    @property
    def speed_max(self) -> float:
        legs = pairwise(self.waypoints or ())
        speeds = [math.dist(a[1:], b[1:]) / (b[0] - a[0]) for a, b in legs]
        return max(math.hypot(*self.velocity or ()), abs(self.speed or 0.0), *speeds)

    def position_at(self, since_arming: float) -> Three:
        time = min(max(since_arming - self.at, 0.0), self.duration or math.inf)
        if self.position is None:
            return _interpolate(self.waypoints or (), time)
        x, y, z = self.position
        if self.center is not None and self.speed is not None:
            (cx, cy), radius = self.center, math.dist(self.center, (x, y))
            angle = math.atan2(y - cy, x - cx) + self.speed * time / radius
            return cx + radius * math.cos(angle), cy + radius * math.sin(angle), z
        vx, vy, vz = self.velocity or (0.0, 0.0, 0.0)
        return x + vx * time, y + vy * time, z + vz * time


def _interpolate(waypoints: tuple[tuple[float, ...], ...], time: float) -> Three:
    after = bisect(waypoints, time, key=lambda waypoint: waypoint[0])
    early, late = waypoints[max(after - 1, 0)], waypoints[min(after, len(waypoints) - 1)]
    share = 0.0 if early is late else (time - early[0]) / (late[0] - early[0])
    x, y, z = (a + share * (b - a) for a, b in zip(early[1:], late[1:], strict=True))
    return x, y, z
