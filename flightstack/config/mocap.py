"""The rig's [mocap] table."""

from ipaddress import IPv4Address
from typing import Annotated, Literal

from pydantic import Field, field_validator

from flightstack.config.schema import Settings, Vector

Name = Annotated[str, Field(min_length=1, max_length=253, pattern=r"^[^\x00-\x1f]+$")]
Port = Annotated[int, Field(ge=1, le=65535)]


def is_multicast(address: str) -> bool:
    try:
        return IPv4Address(address).is_multicast
    except ValueError:
        return False


class MocapSettings(Settings):
    """A simulated rig needs no connection keys. A real one has no defaults for the first four."""

    system: Literal["natnet", "vicon", "qualisys", "vrpn"] | None = None
    host: Name | None = None
    body: Name | None = None  # the rigid body's name
    up_axis: Literal["y", "z"] | None = None  # of the stream
    port: Port | None = None  # the system's usual one if omitted
    # Where NatNet multicasts. From version 3 on the server says so itself.
    multicast_group: str | None = None
    data_port: Port | None = None
    latency: Annotated[float, Field(ge=-0.05, le=0.2)] = 0.0  # s, that the stream does not report
    marker_offset: Vector = (0.0, 0.0, 0.0)  # m, body: centre of mass to the mocap body's origin

    @field_validator("multicast_group")
    @classmethod
    def _be_multicast(cls, group: str | None) -> str | None:
        if group is not None and not is_multicast(group):
            raise ValueError(f'must be a multicast address such as "239.255.42.99", not {group!r}')
        return group
