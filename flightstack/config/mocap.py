"""The rig's [mocap] table."""

from typing import Annotated, Literal

from pydantic import Field

from flightstack.config.schema import Settings, Vector

Name = Annotated[str, Field(min_length=1, max_length=253, pattern=r"^[^\x00-\x1f]+$")]


class MocapSettings(Settings):
    """A simulated rig needs no connection keys. A real one has no defaults for the first four."""

    system: Literal["natnet", "vicon", "qualisys", "vrpn"] | None = None
    host: Name | None = None
    body: Name | None = None  # the rigid body's name
    up_axis: Literal["y", "z"] | None = None  # of the stream
    port: Annotated[int, Field(ge=1, le=65535)] | None = None  # the system's usual one if omitted
    latency: Annotated[float, Field(ge=-0.05, le=0.2)] = 0.0  # s, that the stream does not report
    marker_offset: Vector = (0.0, 0.0, 0.0)  # m, body: centre of mass to the mocap body's origin
