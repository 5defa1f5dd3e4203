"""OptiTrack's NatNet stream, by unicast or multicast, as the server says that it sends."""

import contextlib
import math
import socket

from flightstack.config.mocap import MocapSettings, is_multicast
from flightstack.errors import RefusedError
from flightstack.vehicle import BodySample, PoseSample

from ..clocks import Clock, OneWayClock
from ..mavlink.ports import receive_datagrams, socket_towards
from . import natnet
from .feed import OtherBodies, Sieve, unknown_body, untracked_body
from .natnet import Kind

_COMMAND_PORT, _DATA_PORT = 1510, 1511  # Motive's defaults
_REQUEST_PERIOD = 0.2  # s
_DESCRIPTION_PERIOD = 1.0  # s, at least, between requests for the names of new bodies
_SILENCE = 1.0  # s without our body, after which Motive may have restarted or renumbered it
_PIPELINE_MAX = 5.0  # s, from exposure to transmission


def join_group(group: str, port: int, interface: str) -> socket.socket:
    """A socket that receives a multicast group on the interface with that address."""
    member = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        member.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # others listen too
        member.bind(("", port))
        membership = socket.inet_aton(group) + socket.inet_aton(interface)
        member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    except BaseException:
        member.close()
        raise
    member.setblocking(False)
    return member


class NatNetFeed:
    def __init__(self, settings: MocapSettings, clock: Clock) -> None:
        self.garbage = 0
        self.refusal: str | None = None
        self._settings, self._clock = settings, clock
        self._sieve, self._others = Sieve(settings), OtherBodies(settings)
        try:
            self._socket, self._server = socket_towards(
                str(settings.host), settings.port or _COMMAND_PORT
            )
        except (OSError, TypeError, UnicodeError) as error:
            raise RefusedError(f"cannot reach mocap.host {settings.host!r}: {error}") from None
        self.sockets = [self._socket]  # and a group's, which stay open until the end
        self._groups: list[tuple[str, int]] = []
        self._server_clock = OneWayClock()
        self._info: natnet.ServerInfo | None = None
        self._names: dict[int, str] = {}  # by id, once our body is among them
        self._names_stale = False
        self._last_seen: float | None = None  # our body, tracked or not
        self._next_request, self._names_asked = 0.0, -math.inf

    def receive(self) -> list[PoseSample]:
        poses = []
        for source in self.sockets:
            for data, (host, _) in receive_datagrams(source, 65535):
                arrival = self._clock.now()
                try:
                    if host != self._server[0]:
                        raise ValueError("from a stranger")
                    if pose := self._parse(data, arrival):
                        poses.append(pose)
                except ValueError:
                    self.garbage += 1
        return poses

    def take_bodies(self) -> tuple[BodySample, ...]:
        return self._others.take()

    def keep_alive(self, now: float) -> None:
        if now < self._next_request:
            return
        self._next_request = now + _REQUEST_PERIOD
        if self._searching(now):
            self._request(Kind.CONNECT, b"Ping")
        elif self._names_stale and now >= self._names_asked + _DESCRIPTION_PERIOD:
            self._names_asked = now
            self._request(Kind.REQUEST_DESCRIPTIONS)
        self._request(Kind.KEEP_ALIVE)

    def why_silent(self) -> str:
        where = "{}:{}".format(*self._server)
        if self._info is None:
            return (
                f"no answer from a NatNet server at {where}; enable streaming in Motive, and "
                "check mocap.host and the firewall"
            )
        version = "NatNet {}.{}".format(*self._info.version)
        if self._info.version > natnet.NEWEST:
            version += ", newer than the {}.{} that is known".format(*natnet.NEWEST)
        if not self._names:
            return f"no readable list of rigid bodies from {where} ({version})"
        if self._last_seen is None:
            return (
                f"{where} ({version}) streams no frames with {self._settings.body!r}; in Motive, "
                f"go live, enable the body and stream rigid bodies{self._transport_hint()}"
            )
        return untracked_body(self._settings, self._sieve.last_rejection or "not tracked")

    def close(self) -> None:
        self._request(Kind.DISCONNECT)
        for each in self.sockets:
            each.close()

    def _searching(self, now: float) -> bool:
        return self._last_seen is None or now > self._last_seen + _SILENCE

    def _request(self, kind: Kind, text: bytes = b"") -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(natnet.request(kind, text), self._server)

    def _parse(self, data: bytes, arrival: float) -> PoseSample | None:
        (kind, payload), info = natnet.split(data), self._info
        if kind == Kind.FRAME and info is not None and self._names:
            return self._take_frame(
                natnet.read_frame(payload, info.version, info.clock_frequency), arrival
            )
        # While the frames are good, no stray packet may change how they are read.
        if kind == Kind.SERVER_INFO and self._searching(arrival):
            self._meet_server(natnet.read_server_info(payload))
        elif kind == Kind.DESCRIPTIONS and info is not None:
            names = natnet.read_body_names(payload, info.version)
            if self._settings.body in names.values():
                self._names, self._names_stale = names, False
            elif self._searching(arrival):
                self._names, self.refusal = {}, unknown_body(self._settings, names.values())
        return None

    def _meet_server(self, info: natnet.ServerInfo) -> None:
        if info.version < natnet.OLDEST:
            self.refusal = (
                "the server speaks NatNet {}.{}; update Motive, for {}.{} or later".format(
                    *info.version, *natnet.OLDEST
                )
            )
            return
        self._info = info
        group = self._settings.multicast_group or (info.group if info.multicast else None)
        if group is not None:
            self._join(group, self._settings.data_port or info.data_port or _DATA_PORT)
        self._request(Kind.REQUEST_DESCRIPTIONS)

    def _join(self, group: str, port: int) -> None:
        if (group, port) in self._groups:
            return
        try:
            if not is_multicast(group):
                raise OSError("it is no multicast address")
            self.sockets.append(join_group(group, port, self._socket.getsockname()[0]))
            self._groups.append((group, port))
        except OSError as error:
            self.refusal = (
                f"cannot join Motive's multicast group {group}:{port}: {error}; set its "
                "Transmission Type to Unicast"
            )

    def _transport_hint(self) -> str:
        if self._groups:
            return ", and let multicast to {}:{} pass, or use Unicast".format(*self._groups[-1])
        if self._info is not None and self._info.multicast is None:
            return '; if it multicasts, set mocap.multicast_group, usually "239.255.42.99"'
        return ""

    def _take_frame(self, frame: natnet.Frame, arrival: float) -> PoseSample | None:
        capture, pose = arrival, None
        if frame.exposure is not None and frame.transmission is not None:
            if not 0.0 <= frame.transmission - frame.exposure < _PIPELINE_MAX:
                raise ValueError("impossible stamps")
            capture = frame.exposure + self._server_clock.offset(frame.transmission, arrival)
        self._names_stale |= frame.models_changed
        for body in frame.bodies:
            name = self._names.get(body.identifier)
            if name is None:
                self._names_stale = True
            elif name == self._settings.body:
                self._last_seen = arrival
                if body.tracked:
                    pose = self._sieve.admit(capture, arrival, body.position, body.xyzw) or pose
            elif body.tracked:
                self._others.add(name, capture, arrival, body.position, body.xyzw)
        return pose
