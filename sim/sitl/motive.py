"""A NatNet 3.1 server in unicast, which streams the rigid bodies as Motive does with Y up."""

import struct
from dataclasses import replace

from flightstack.arrays import ZERO, Array, Four, Three
from flightstack.errors import InputError
from flightstack.lie import so3

from ..mocap import Pose
from ..ticks import DelayLine
from ..world import World
from .link import Flaws
from .ports import UdpPort

BODY_NAME = "quadrotor"
_CONNECT, _SERVER_INFO, _DESCRIBE, _DESCRIPTION, _FRAME, _KEEP_ALIVE = 0, 1, 4, 5, 7, 10
_CLOCK_RATE = 10_000_000  # Hz
_CLOCK_START = 5000.0  # s; unlike any other clock, so that a client cannot confuse them unnoticed

_HEADER = struct.Struct("<HH")  # kind, length
_FRAME_HEAD = struct.Struct("<4i")  # number, marker sets, loose markers, bodies
_BODY = struct.Struct("<i3f4ffh")  # id, position, xyzw, error, tracked
_MARKER_ERROR = 2e-4  # m
# Skeletons, labelled markers, force plates, devices, two timecodes; seconds; the clock at
# exposure, reception and transmission; flags; the end mark.
_FRAME_TAIL = struct.Struct("<6i d 3Q h i")


def to_y_up(position: Array, rotation: Array) -> tuple[Three, Four]:
    """The position and the xyzw quaternion, in axes that are our x, z and −y."""
    (x, y, z), (qw, qx, qy, qz) = position.tolist(), so3.to_quaternion_wxyz(rotation).tolist()
    return (x, z, -y), (qx, qz, -qy, qw)


class Motive:
    def __init__(self, port: UdpPort, world: World, flaws: Flaws) -> None:
        self.port = port
        self.captured = DelayLine[tuple[float, bytes]]()  # exposure time, head of the frame
        self.sent = DelayLine[bytes]()
        self._world = world
        self._flaws = replace(flaws, delay=0.0)  # its delay is sim.mocap_latency
        self._random = world.random.spawn(1)[0]
        self._frames = 0
        names = [BODY_NAME, *(each.name for each in world.settings.body)]
        if BODY_NAME in names[1:]:
            raise InputError(f"'{BODY_NAME}' is the vehicle's own name", "rig", "sim.body")
        self._identifiers = {name: number for number, name in enumerate(names, 1)}
        self._pose: tuple[Three, Four] = (ZERO, (0.0, 0.0, 0.0, 1.0))

    def listen(self, now: float) -> None:
        for data in self.port.read():
            kind = _HEADER.unpack_from(data)[0] if len(data) >= _HEADER.size else None
            if kind == _CONNECT:
                # Name, its version, NatNet's version, clock rate, data port, no multicast group.
                versions = (2, 2, 0, 0, 3, 1, 0, 0)
                about = (b"flightstack sitl", *versions, _CLOCK_RATE, self.port.number)
                self.port.answer(_packet(_SERVER_INFO, struct.pack("<256s8BQH5x", *about)))
            elif kind == _DESCRIBE:
                self.port.answer(_packet(_DESCRIPTION, self._describe()))
            if kind in (_CONNECT, _KEEP_ALIVE):
                self.port.keep_sender(now)

    def capture(self, pose: Pose) -> None:
        """Hidden, the vehicle repeats its last pose; frozen, it also claims to be tracked."""
        world, faults = self._world, self._world.faults.kinds
        tracked = "mocap_dropout" not in faults
        if tracked and "mocap_frozen" not in faults:
            self._pose = to_y_up(*pose)
        bodies = [(BODY_NAME, *self._pose, tracked)]
        bodies += [(name, *to_y_up(*other), True) for name, other in world.other_poses.items()]
        self._frames += 1
        head = _FRAME_HEAD.pack(self._frames, 0, 0, len(bodies)) + b"".join(
            _BODY.pack(self._identifiers[name], *place, *xyzw, _MARKER_ERROR, seen)
            for name, place, xyzw, seen in bodies
        )
        self.captured.put(world.time + world.settings.mocap_latency, (world.pose_stamp, head))

    def flush(self, now: float) -> None:
        for exposure, head in self.captured.take(now):
            if (transit := self._flaws.transit(self._random)) is not None:
                times = (exposure, 0.5 * (exposure + now), now)
                stamps = (round((_CLOCK_START + each) * _CLOCK_RATE) for each in times)
                tail = _FRAME_TAIL.pack(*(0,) * 6, exposure, *stamps, 0, 0)
                self.sent.put(now + transit, _packet(_FRAME, head + tail))
        for packet in self.sent.take(now):
            self.port.write(packet)

    def _describe(self) -> bytes:
        """Each item is a rigid body: name, id, no parent, no offset, no markers."""
        return struct.pack("<i", len(self._identifiers)) + b"".join(
            struct.pack("<i", 1) + name.encode() + struct.pack("<xii3fi", number, -1, *ZERO, 0)
            for name, number in self._identifiers.items()
        )


def _packet(kind: int, payload: bytes) -> bytes:
    return _HEADER.pack(kind, len(payload)) + payload
