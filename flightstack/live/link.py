"""The handle's way to its flight. A simulated flight runs in a thread of the caller's process."""

import threading
from abc import ABC, abstractmethod
from itertools import count
from typing import Any

from flightstack.config.rig import Rig
from flightstack.flight.fly import FlightOptions
from flightstack.live.server import LiveServer, Request, Status
from flightstack.planning.mission import Mission


class Link(ABC):
    """Owns the newest status. Any thread may call it."""

    def __init__(self) -> None:
        self.status = Status()
        self._changed = threading.Condition()
        self._numbers = count(1)

    def post(self, method: str, *arguments: Any) -> int:
        """Send a request without waiting, and return its number."""
        with self._changed:
            request = Request(next(self._numbers), method, arguments)
            self._send(request)
        return request.number

    def next_status(self) -> Status:
        """The status after one more tick, or the last of a flight that has ended."""
        with self._changed:
            before = self.status
            self._let_time_pass(before)
            self._changed.wait_for(lambda: self.status is not before or before.ending is not None)
            return self.status

    def _receive(self, status: Status) -> None:
        with self._changed:
            self.status = status
            self._changed.notify_all()

    @abstractmethod
    def _send(self, request: Request) -> None: ...

    def _let_time_pass(self, status: Status) -> None:  # noqa: B027
        """In real time it does so by itself."""


class ThreadLink(Link):
    """In lockstep the flight's thread runs one tick for each call of `next_status`."""

    def __init__(self, rig: Rig, room: Mission, options: FlightOptions) -> None:
        super().__init__()
        self._seen: Status | None = None
        self._server = LiveServer(rig, room, self._publish)
        threading.Thread(
            target=lambda: self._receive(self._server.run(options)), name="flight", daemon=True
        ).start()

    def _send(self, request: Request) -> None:
        self._server.inbox.put(request)

    def _let_time_pass(self, status: Status) -> None:
        self._seen = status
        self._changed.notify_all()

    def _publish(self, status: Status) -> None:
        with self._changed:
            self._receive(status)
            self._changed.wait_for(lambda: self._seen is status or status.monotonic is not None)
