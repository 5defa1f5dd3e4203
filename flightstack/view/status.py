"""The line that an armed flight keeps at the foot of the terminal."""

import logging
import math
import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from flightstack.formatting import number, printable, shortened

_PERIOD = 0.2  # s
_ERASE = "\r\x1b[K"
_REFERENCES = 20  # kept, since they are recorded ahead of their time


def terminal_handlers() -> list["logging.StreamHandler[Any]"]:
    """The handlers that print a flight's events on a terminal."""
    logger = logging.getLogger("flightstack")
    if not logger.isEnabledFor(logging.INFO) or os.environ.get("TERM") == "dumb":
        return []
    return [
        each
        for each in (*logger.handlers, *logging.getLogger().handlers)
        if isinstance(each, logging.StreamHandler) and getattr(each.stream, "isatty", bool)()
    ]


class Readings:
    """A `Recorder` that only remembers the newest messages."""

    def __init__(self) -> None:
        self._newest: dict[str, tuple[float, dict[str, Any]]] = {}
        self._references: deque[tuple[float, Any]] = deque(maxlen=_REFERENCES)
        self._step = self._guard = ""
        self._armed = False

    def record(self, topic: str, time: float, /, **fields: Any) -> None:
        self._newest[topic] = (time, fields)
        if topic == "/reference":
            self._references.append((time, fields.get("position")))
        elif topic == "/event":
            kind, name = fields.get("kind"), str(fields.get("name"))
            if kind == "step":
                self._step = name
            elif kind == "guard":
                self._guard = "" if name == "flying" else name.upper()
            elif kind in ("arm", "outcome"):
                self._armed = kind == "arm"

    def text(self) -> str:
        """At most 79 columns. The ages run from the newest sample to the present tick."""
        if not self._armed:
            return ""
        then, estimate = self._newest.get("/estimate", (math.nan, {}))
        position = estimate.get("position", (math.nan,) * 3)
        when, wanted = min(
            self._references.copy(), key=lambda each: abs(each[0] - then), default=(math.nan, ())
        )
        error = math.nan
        if abs(when - then) < 0.05:
            velocity = estimate.get("velocity", (0.0,) * 3)
            moved = [p + v * (when - then) for p, v in zip(position, velocity, strict=True)]
            error = math.dist(moved, wanted)
        heard = self._value("/imu", "arrival")
        now = max(self._newest.get("/tick", (0.0,))[0], heard)
        seen = self._newest.get("/mocap", (math.nan,))[0]
        return (
            f"{shortened(printable(self._guard or self._step), 12):<12}"
            f"{''.join(f'{number(each, 2):>6}' for each in position)} m "
            f"err{number(100.0 * error, 0):>3} cm "
            f"{number(self._value('/battery', 'voltage'), 1):>4} V"
            f"{number(100.0 * self._value('/battery', 'remaining'), 0):>4}% "
            f"link{_age(now - heard)} mocap{_age(now - seen)}"
        ).replace("–", "-")

    def _value(self, topic: str, field: str) -> float:
        value = self._newest[topic][1].get(field) if topic in self._newest else None
        return math.nan if value is None else float(value)


class RemoteTerminal(logging.Handler):
    """A handler whose terminal is in another process. A flight keeps its `readings` fresh."""

    def __init__(self) -> None:
        super().__init__()
        self.readings = Readings()


class StatusLine:
    """Has a thread of its own draw `text()`.

    It stands in for the handlers' stream, so that their lines scroll by above it.
    """

    def __init__(
        self, handlers: list["logging.StreamHandler[Any]"], text: Callable[[], str]
    ) -> None:
        self._text, self._shown = text, ""
        self._handlers = [(each, each.stream) for each in handlers]
        self._terminal = handlers[0].stream
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._serve, name="status line", daemon=True)

    def __enter__(self) -> Self:
        for handler, _ in self._handlers:
            handler.setStream(self)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(1.0)
        for handler, stream in self._handlers:
            handler.stream = stream  # `setStream` would wait for a terminal that is stuck

    def write(self, text: str) -> None:
        self._draw(self._shown, text)

    def flush(self) -> None:
        """`write` has."""

    def _serve(self) -> None:
        while not self._closing.wait(_PERIOD):
            with suppress(OSError, TypeError, ValueError):  # a lost terminal, or an odd message
                if line := self._text():
                    line = line[: (os.get_terminal_size(self._terminal.fileno()).columns or 80) - 1]
                if line != self._shown:
                    self._draw(line)
        with suppress(OSError, ValueError):
            self._draw("")

    def _draw(self, line: str, above: str = "") -> None:
        with self._lock:
            line = "" if self._closing.is_set() else line
            self._terminal.write(f"{_ERASE if self._shown else ''}{above}{line}")
            self._terminal.flush()
            self._shown = line


def _age(seconds: float) -> str:
    return (
        f"{number(seconds, 1):>4} s" if seconds >= 0.0995 else f"{number(1e3 * seconds, 0):>3} ms"
    )
