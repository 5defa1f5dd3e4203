"""What the mocap feeds share: their interface, and the sieve that every pose goes through."""

import math
import socket
from collections import deque
from collections.abc import Collection, Sequence
from typing import Protocol

import numpy as np

from flightstack.config.mocap import MocapSettings
from flightstack.lie import so3
from flightstack.vehicle import BodySample, PoseSample

from ..frames import quaternion_from_mocap, vector_from_mocap

_REACH = 1e4  # m, beyond which a position is nonsense
_BODY_BACKLOG = 2048  # samples kept while nobody reads


class Feed(Protocol):
    """Nothing here blocks."""

    garbage: int  # packets that could not be parsed
    refusal: str | None  # why waiting for a pose is pointless
    sockets: list[socket.socket]  # on which to wait

    def receive(self) -> list[PoseSample]:
        """Read the sockets, and return the vehicle's own poses."""

    def take_bodies(self) -> tuple[BodySample, ...]:
        """The other bodies' poses that have been received since the last call."""

    def keep_alive(self, now: float) -> None: ...

    def why_silent(self) -> str:
        """Why no pose has come, and what to do."""

    def close(self) -> None: ...


class Sieve:
    """Lets through real, new poses. Each system has its own way to report an occluded body:
    Motive repeats the last pose, Vicon sends zeros and Qualisys NaN.
    """

    def __init__(self, settings: MocapSettings) -> None:
        self.last_rejection: str | None = None
        self._up_axis, self._latency = settings.up_axis or "z", settings.latency
        self._previous: tuple[float, ...] | None = None
        self._newest = -math.inf

    def admit(
        self, capture: float, arrival: float, position: Sequence[float], xyzw: Sequence[float]
    ) -> PoseSample | None:
        time, values = min(capture - self._latency, arrival), (*position, *xyzw)
        if not time > self._newest:  # overtaken on the way
            return None
        previous, self._previous = self._previous, values
        if not (math.hypot(*position) < _REACH and abs(math.hypot(*xyzw) - 1.0) < 0.01):
            self.last_rejection = "not a valid pose"
        elif not any(position):
            self.last_rejection = "all zeros"
        elif values == previous:  # a live one is never free of noise
            self.last_rejection = "frozen"
        elif previous is not None:  # the first one could be frozen too
            self._newest = time
            return PoseSample(
                time,
                arrival,
                np.array(vector_from_mocap(position, self._up_axis)),
                so3.from_quaternion_wxyz(quaternion_from_mocap(xyzw, self._up_axis)),
            )
        return None


class OtherBodies:
    """Collects the poses of the bodies that are not the vehicle, each through its own sieve."""

    def __init__(self, settings: MocapSettings) -> None:
        self._settings = settings
        self._sieves: dict[str, Sieve] = {}
        self._samples: deque[BodySample] = deque(maxlen=_BODY_BACKLOG)

    def add(
        self,
        name: str,
        capture: float,
        arrival: float,
        position: Sequence[float],
        xyzw: Sequence[float],
    ) -> None:
        if name not in self._sieves:
            self._sieves[name] = Sieve(self._settings)
        if pose := self._sieves[name].admit(capture, arrival, position, xyzw):
            self._samples.append(BodySample(name, pose.time, arrival, pose.position, pose.rotation))

    def take(self) -> tuple[BodySample, ...]:
        samples = tuple(self._samples)
        self._samples.clear()
        return samples


def unknown_body(settings: MocapSettings, names: Collection[str]) -> str:
    others = ", ".join(map(repr, sorted(names)[:20])) or "none"
    return (
        f"the mocap system at {settings.host} tracks no body named {settings.body!r} "
        f"(it has {others}); correct mocap.body"
    )


def untracked_body(settings: MocapSettings, state: str) -> str:
    return (
        f"the mocap body {settings.body!r} is {state}; put the vehicle where the cameras see all "
        "its markers"
    )
