"""Sends a flight's messages to a viewer in another process, which can never hold the flight up."""

import logging
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from time import sleep
from typing import Any, Self

from flightstack.errors import InputError
from flightstack.log.writer import encode

TOPICS = (
    "/truth",
    "/estimate",
    "/reference",
    "/horizon",
    "/body",
    "/command",
    "/battery",
    "/event",
)
BACKLOG_MAX = 20_000  # messages, about 40 s; beyond that the oldest are dropped

_COMMAND = (sys.executable, "-P", "-m", "flightstack.view.process")
_START_TIMEOUT, _CLOSE_TIMEOUT = 60.0, 3.0  # s
_PERIOD = 0.04  # s
_SLICE = 16  # messages encoded before the control loop may have the interpreter back

_logger = logging.getLogger(__name__)


def require_viewer() -> None:
    if find_spec("viser") is None:
        raise InputError("the viewer needs the 'view' extra: pip install '.[view]', in the clone")


class ViewerFeed:
    """A `Recorder` that only queues. A thread writes the queue to the viewer as lines of JSON.

    The first line holds the mission and the rig. A viewer that is watched outlives the flight.
    """

    def __init__(
        self, mission: Mapping[str, Any] | None, rig: Mapping[str, Any], *, realtime: bool
    ) -> None:
        require_viewer()
        self.address = ""
        self._head = {"mission": mission, "rig": rig, "realtime": realtime}
        self._queue: deque[tuple[str, float, dict[str, Any]]] = deque(maxlen=BACKLOG_MAX)
        self._answered, self._closing = threading.Event(), threading.Event()
        self._flown = False
        self._thread = threading.Thread(target=self._serve, name="viewer feed", daemon=True)
        # In a session of its own, it does not hear the Ctrl-C that lands the vehicle.
        self.process = subprocess.Popen(
            (*_COMMAND, *(["--open"] if has_screen() else [])),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            self._answered.wait(_START_TIMEOUT)
            if not self.address.startswith("http"):
                raise InputError(f"the viewer did not start: {self.address or 'it gave no answer'}")
        except BaseException:
            self.__exit__()
            raise
        _logger.info("Viewer: %s", self.address)
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_TIMEOUT)
        if self._thread.is_alive() or not self._flown:
            self.process.kill()
        threading.Thread(target=self.process.wait, daemon=True).start()

    def record(self, topic: str, time: float, /, **fields: Any) -> None:
        if topic in TOPICS:
            self._queue.append((topic, time, fields))
            self._flown = self._flown or topic == "/reference"

    def _serve(self) -> None:
        pipe, answer = self.process.stdin, self.process.stdout
        assert pipe is not None and answer is not None
        with answer:
            self.address = answer.readline().decode(errors="replace").strip()
        self._answered.set()
        with suppress(OSError), pipe:  # a dead viewer only ends this thread
            pipe.write(encode(self._head) + b"\n")
            last = False
            while not last:
                last = self._closing.wait(_PERIOD)
                for count in range(1, len(self._queue) + 1):
                    topic, time, fields = self._queue.popleft()
                    pipe.write(encode(fields | {"topic": topic, "time": time}) + b"\n")
                    if count % _SLICE == 0 and self._head["realtime"]:
                        sleep(0)
                pipe.flush()


def has_screen() -> bool:
    """Whether a person is at the terminal, and a browser can open a window."""
    desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    return bool(desktop and sys.stderr and sys.stderr.isatty())
