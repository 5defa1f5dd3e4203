"""OptiTrack's NatNet stream, by unicast, parsed by the `natnet` package.

The socket is our own: that package's client prints to standard output, cannot be waited on
together with the MAVLink port, and drops the clock frequency that gives the capture times.
"""

import contextlib
import struct
from typing import Any

from natnet import DataDescriptions, DataFrame, NatNetClient, NatNetError, ServerInfo
from natnet.packet_buffer import PacketBuffer

from flightstack.config.mocap import MocapSettings
from flightstack.errors import RefusedError
from flightstack.vehicle import PoseSample

from ..clocks import Clock, OneWayClock
from ..mavlink.ports import receive_datagrams, socket_towards
from .feed import Sieve, unknown_body, untracked_body

_COMMAND_PORT = 1510
_HEADER = struct.Struct("<HH")  # kind, length of the rest
_SERVER_DETAILS = struct.Struct("<QH?")  # clock frequency, data port, multicast
_REQUEST_PERIOD = 0.2  # s
_SILENCE = 1.0  # s without our body, after which Motive may have restarted or renumbered it
_PIPELINE_MAX = 5.0  # s, from exposure to transmission


class _BoundedBuffer(PacketBuffer):  # type: ignore[misc]
    """A corrupt count would make the plain buffer loop for minutes or allocate gigabytes."""

    def read_string(self, max_length: int | None = None, static_length: bool = False) -> Any:
        self._require(1)
        return super().read_string(max_length, static_length)

    def read_float32_array(self, count: int) -> Any:
        self._require(4 * count)
        return super().read_float32_array(count)

    def _require(self, size: int) -> None:
        if self.pointer + size > len(self.data):
            raise ValueError("the packet ends early")


class NatNetFeed:
    def __init__(self, settings: MocapSettings, clock: Clock) -> None:
        self.garbage = 0
        self.refusal: str | None = None
        self._settings, self._clock, self._sieve = settings, clock, Sieve(settings)
        try:
            self._socket, self._server = socket_towards(
                str(settings.host), settings.port or _COMMAND_PORT
            )
        except (OSError, TypeError, UnicodeError) as error:
            raise RefusedError(f"cannot reach mocap.host {settings.host!r}: {error}") from None
        self._server_clock = OneWayClock()
        self._version: Any = None
        self._frequency = 0  # of the stamps; unknown before NatNet 3
        self._body_id: int | None = None
        self._last_seen: float | None = None  # our body, tracked or not
        self._next_request = 0.0

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self) -> list[PoseSample]:
        poses = []
        for data, (host, _) in receive_datagrams(self._socket, 65535):
            arrival = self._clock.now()
            try:
                if host != self._server[0]:
                    raise ValueError("from a stranger")
                if pose := self._parse(data, arrival):
                    poses.append(pose)
            except (ValueError, struct.error, NatNetError):
                self.garbage += 1
        return poses

    def keep_alive(self, now: float) -> None:
        if now < self._next_request:
            return
        self._next_request = now + _REQUEST_PERIOD
        if self._searching(now):
            self._request(NatNetClient.NAT_CONNECT, b"Ping")
        self._request(NatNetClient.NAT_KEEPALIVE)

    def why_silent(self) -> str:
        where = "{}:{}".format(*self._server)
        if self._version is None:
            return (
                f"no answer from a NatNet server at {where}; enable streaming in Motive, and "
                "check mocap.host and the firewall"
            )
        if self._body_id is None:
            return f"no readable list of rigid bodies from {where} (NatNet {self._version})"
        if self._last_seen is None:
            return (
                f"{where} streams no frames with {self._settings.body!r}; in Motive, go live, "
                "enable the body and stream rigid bodies"
            )
        return untracked_body(self._settings, self._sieve.last_rejection or "not tracked")

    def close(self) -> None:
        self._request(NatNetClient.NAT_DISCONNECT)
        self._socket.close()

    def _searching(self, now: float) -> bool:
        return self._last_seen is None or now > self._last_seen + _SILENCE

    def _request(self, kind: int, text: bytes = b"") -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(_HEADER.pack(kind, len(text) + 1) + text + b"\0", self._server)

    def _parse(self, data: bytes, arrival: float) -> PoseSample | None:
        kind, length = _HEADER.unpack_from(data)
        if length != len(data) - _HEADER.size or kind > NatNetClient.NAT_UNRECOGNIZED_REQUEST:
            raise ValueError("not NatNet")
        buffer = _BoundedBuffer(data[_HEADER.size :])
        if kind == NatNetClient.NAT_FRAMEOFDATA and self._body_id is not None:
            return self._pose_in(DataFrame.read_from_buffer(buffer, self._version), arrival)
        # While the frames are good, no stray packet may change how they are read.
        if kind == NatNetClient.NAT_SERVERINFO and self._searching(arrival):
            self._meet_server(buffer)
        elif kind == NatNetClient.NAT_MODELDEF and self._version is not None:
            descriptions = DataDescriptions.read_from_buffer(buffer, self._version)
            if self._searching(arrival):
                self._find_body(descriptions)
        return None

    def _meet_server(self, buffer: Any) -> None:
        self._version = ServerInfo.read_from_buffer(buffer, None).nat_net_protocol_version
        if len(buffer.data) >= buffer.pointer + _SERVER_DETAILS.size:
            self._frequency, _, multicast = buffer.read(_SERVER_DETAILS)
            if multicast:
                self.refusal = "Motive streams by multicast; set its Transmission Type to Unicast"
        self._request(NatNetClient.NAT_REQUEST_MODELDEF)

    def _find_body(self, descriptions: Any) -> None:
        bodies = {body.name: body.id_num for body in descriptions.rigid_bodies}
        self._body_id = bodies.get(self._settings.body)
        if self._body_id is None:
            self.refusal = unknown_body(self._settings, [str(name) for name in bodies])

    def _pose_in(self, frame: Any, arrival: float) -> PoseSample | None:
        body = next((each for each in frame.rigid_bodies if each.id_num == self._body_id), None)
        if body is None:
            return None
        suffix = frame.suffix
        exposure = sent = suffix.timestamp
        if self._frequency and suffix.stamp_transmit:
            exposure = suffix.stamp_camera_mid_exposure / self._frequency
            sent = suffix.stamp_transmit / self._frequency
        if not 0.0 <= sent - exposure < _PIPELINE_MAX:
            raise ValueError("impossible stamps")
        self._last_seen = arrival
        capture = exposure + self._server_clock.offset(sent, arrival)
        if body.tracking_valid is False:  # None before NatNet 2.6
            return None
        return self._sieve.admit(capture, arrival, body.pos, body.rot)
