"""Bytes to and from the autopilot, over UDP or a serial port. Nothing here blocks.

pymavlink's own connections are not used: they need an environment variable for MAVLink 2, answer
whoever spoke last, and can block on a full serial port.
"""

import contextlib
import errno
import os
import socket
from collections.abc import Iterator
from typing import Any, Protocol

import serial

from flightstack.errors import RefusedError

from ..settings import MavlinkSettings, UdpAddress

_IMU_FRAME_BYTES = 75
_OTHER_BYTES_PER_SECOND = 6000  # downwards: clocks, battery, heartbeats, position
_READS_MAX = 256  # in one go, so that a flood cannot hold the flight loop


class Port(Protocol):
    datagrams: bool  # a frame never continues in the next read
    failure: str | None  # why it is of no more use

    def fileno(self) -> int: ...

    def receive(self) -> Iterator[tuple[bytes, Any]]:
        """What has arrived, each piece with its sender."""

    def answer(self, sender: Any) -> None:
        """Send to this peer from now on."""

    def write(self, frame: bytes) -> None:
        """Send the whole frame or none of it."""

    def close(self) -> None: ...


def open_port(settings: MavlinkSettings) -> Port:
    udp = settings.udp
    return SerialPort(settings) if udp is None else UdpPort(udp)


def socket_towards(host: str, port: int) -> tuple[socket.socket, tuple[str, int]]:
    """A UDP socket bound to the one interface that leads to a peer, and that peer's address."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, port))  # sends nothing
        return _bind(probe.getsockname()[0], 0), probe.getpeername()


def receive_datagrams(source: socket.socket, size: int) -> Iterator[tuple[bytes, Any]]:
    for _ in range(_READS_MAX):
        try:
            yield source.recvfrom(size)
        except OSError:
            return


def _bind(host: str, port: int) -> socket.socket:
    bound = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        bound.bind((host, port))
    except BaseException:
        bound.close()
        raise
    bound.setblocking(False)
    return bound


class UdpPort:
    datagrams = True
    failure: str | None = None

    def __init__(self, address: UdpAddress) -> None:
        self._peer: tuple[str, int] | None = None
        try:
            if address.listen:
                self._socket = _bind(address.host, address.port)
            else:
                self._socket, self._peer = socket_towards(address.host, address.port)
        except (OSError, TypeError, UnicodeError) as error:
            taken = getattr(error, "errno", None) == errno.EADDRINUSE
            remedy = (
                "close QGroundControl or the other flight" if taken else "check mavlink.address"
            )
            raise RefusedError(
                f"cannot use UDP {address.host}:{address.port}: {error}; {remedy}"
            ) from None

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self) -> Iterator[tuple[bytes, Any]]:
        return receive_datagrams(self._socket, 4096)

    def answer(self, sender: Any) -> None:
        self._peer = sender

    def write(self, frame: bytes) -> None:
        if self._peer is not None:
            with contextlib.suppress(OSError):  # a lost packet like any other
                self._socket.sendto(frame, self._peer)

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    datagrams = False

    def __init__(self, settings: MavlinkSettings) -> None:
        self.failure: str | None = None
        self._path, self._unsent = settings.address, b""
        # A byte takes ten bits.
        needed = settings.imu_rate * _IMU_FRAME_BYTES + _OTHER_BYTES_PER_SECOND
        if settings.baud / 10 < needed:
            raise RefusedError(
                f"a {settings.baud}-baud link carries {settings.baud // 10} bytes a second and "
                f"flying needs {needed:.0f}; use TELEM2 at 921600 baud, or WiFi"
            )
        try:
            self._serial = serial.Serial(self._path, settings.baud, timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            raise RefusedError(f"cannot open serial port {self._path}: {_why(error)}") from None
        # FTDI adapters otherwise hold bytes back for 16 ms. Other ports lack the setting.
        with contextlib.suppress(OSError, ValueError, NotImplementedError, AttributeError):
            self._serial.set_low_latency_mode(True)
        self._descriptor: int = self._serial.fileno()
        os.set_blocking(self._descriptor, False)

    def fileno(self) -> int:
        return self._descriptor

    def receive(self) -> Iterator[tuple[bytes, Any]]:
        """Call this only when the port is readable: then no bytes means no device."""
        try:
            data = os.read(self._descriptor, 16384)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            yield data, None
        else:
            self.failure = f"serial port {self._path} has been disconnected"

    def answer(self, sender: Any) -> None:
        pass

    def write(self, frame: bytes) -> None:
        # Stale commands are worse than lost ones, so only a frame already begun is kept.
        if self._unsent:
            self._unsent = self._unsent[self._put(self._unsent) :]
        if not self._unsent and (written := self._put(frame)):
            self._unsent = frame[written:]

    def close(self) -> None:
        self._serial.close()

    def _put(self, data: bytes) -> int:
        try:
            return os.write(self._descriptor, data)
        except OSError:
            return 0


def _why(error: Exception) -> str:
    match getattr(error, "errno", None):
        case errno.ENOENT:
            return "it does not exist; plug the cable in and check mavlink.address"
        case errno.EACCES:
            return "permission denied; add yourself to the group that owns it, usually dialout"
        case errno.EBUSY | errno.EAGAIN:
            return "it is in use; close QGroundControl or the other flight"
    return f"{error}; check mavlink.address and mavlink.baud"
