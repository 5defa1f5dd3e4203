"""The server's ends of its connections. None of them blocks, and all are local."""

import math
import os
import socket
import tty
from collections.abc import Iterator
from contextlib import suppress

LOOPBACK = "127.0.0.1"
_PEER_TIMEOUT = 5.0  # s
_BURST = 256  # datagrams read at once, so that a flood cannot stop the physics

Address = tuple[str, int]


class UdpPort:
    """A free port, which sends to whoever has lately made sense, and always to the last."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((LOOPBACK, 0))
        self._socket.setblocking(False)
        self.number: int = self._socket.getsockname()[1]
        self._peers: dict[Address, float] = {}  # when each was last heard
        self._sender: Address = (LOOPBACK, 0)

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> Iterator[bytes]:
        for _ in range(_BURST):
            try:
                data, self._sender = self._socket.recvfrom(65536)
            except (BlockingIOError, ConnectionError):
                return
            yield data

    def keep_sender(self, now: float) -> None:
        """Make a peer of whoever sent the datagram just read."""
        if self._sender not in self._peers or len(self._peers) > 1:
            peers = self._peers.items()
            self._peers = {peer: heard for peer, heard in peers if now - heard < _PEER_TIMEOUT}
        self._peers[self._sender] = now

    def add_peer(self, address: Address) -> None:
        self._peers[address] = math.inf

    def answer(self, data: bytes) -> None:
        self._send(data, self._sender)

    def write(self, data: bytes) -> None:
        for peer in self._peers:
            self._send(data, peer)

    def close(self) -> None:
        self._socket.close()

    def _send(self, data: bytes, address: Address) -> None:
        with suppress(BlockingIOError, ConnectionError):  # to UDP that is just a lost packet
            self._socket.sendto(data, address)


class SerialPort:
    """A pseudo-terminal. As on a wire, what nobody reads is lost."""

    def __init__(self) -> None:
        # Holding the far end open too keeps the terminal alive between clients.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path = os.ttyname(self._far)

    def fileno(self) -> int:
        return self._near

    def read(self) -> Iterator[bytes]:
        with suppress(BlockingIOError):
            yield os.read(self._near, 65536)

    def keep_sender(self, now: float) -> None:
        """A wire has one peer."""

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._near, data)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)
