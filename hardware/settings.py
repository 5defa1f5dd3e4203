"""The rig's [mavlink] table."""

import re
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, field_validator

from flightstack.config.schema import Settings

_UDP = re.compile(r"udp(in|out):([\w.-]+):([0-9]{1,5})", re.ASCII)


class UdpAddress(NamedTuple):
    listen: bool  # bind here and wait; otherwise speak first, to here
    host: str
    port: int


class MavlinkSettings(Settings):
    address: str  # "udpin:HOST:PORT", "udpout:HOST:PORT" or a serial port's path
    baud: Annotated[int, Field(ge=1200, le=12_000_000)] = 921_600
    system_id: Annotated[int, Field(ge=1, le=253)] | None = None  # needed among several vehicles
    imu_rate: Annotated[float, Field(ge=200, le=400)] = 250.0  # Hz
    # What PX4 does once the link is lost: land, or cut the motors, which suits a netted room.
    failsafe: Literal["land", "cut"] = "land"

    @field_validator("address")
    @classmethod
    def _be_udp_or_path(cls, address: str) -> str:
        udp = _parse_udp(address)
        if not (0 < udp.port < 65536 if udp else address.startswith("/") and address.isprintable()):
            raise ValueError(
                'must be "udpin:HOST:PORT", "udpout:HOST:PORT" or a serial port such as '
                f'"/dev/ttyUSB0", not {address!r}'
            )
        return address

    @property
    def udp(self) -> UdpAddress | None:
        return _parse_udp(self.address)


def _parse_udp(address: str) -> UdpAddress | None:
    match = _UDP.fullmatch(address)
    return UdpAddress(match[1] == "in", match[2], int(match[3])) if match else None
