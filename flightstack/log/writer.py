"""Writes a log without ever holding up, or bringing down, the flight."""

import errno
import logging
import os
import shutil
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic, sleep
from typing import Any, BinaryIO, Self

import numpy as np
import orjson
from mcap.writer import LIBRARY_IDENTIFIER, Writer

from flightstack.errors import InputError, RefusedError
from flightstack.filenames import unused_path
from flightstack.log.format import CLOCK_METADATA, FORMAT_VERSION, LIBRARY, METADATA, topic_schema
from flightstack.log.foxglove import SCHEMAS, FoxgloveMirror

FLUSH_PERIOD = 0.5  # s: about what a killed process loses
FREE_SPACE_MIN = 100e6  # bytes, for more than ten minutes of flight
BACKLOG_MAX = 60_000  # messages, about a minute, kept while the disk stalls

# The writing thread shares the interpreter's lock with the control loop, so it works in slices of
# about 0.1 ms, far below the 5 ms after which Python would take the lock from it.
_WAKE_PERIOD = 0.02  # s
_SLICE = 16  # messages
# In lockstep, writing waits a little for one of these, so as not to count as a tick's work.
_BETWEEN_TICKS, _PATIENCE = ("/tick", "/truth"), 0.25  # s
_BATCH_MAX = 1000  # messages held in lockstep, whatever their times claim
_CLOSE_TIMEOUT = 10.0  # s
_TIME_MAX = 1e10  # s, within MCAP's 64 bits of nanoseconds

_logger = logging.getLogger(__name__)


class LogWriter:
    """A `Recorder` that writes an MCAP file. Use it as a context manager, or call `close`.

    With `realtime`, a thread encodes and writes, and `record` only queues. In lockstep no clock
    runs while the caller waits, so `record` itself writes, twice a simulated second.

    A failed write ends the log with one warning; `failure` then says why. A log that is to be
    overwritten stays until `close`; the new one grows beside it.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        mission: Mapping[str, Any] | None,
        rig: Mapping[str, Any],
        seed: int,
        overwrite: bool = False,
        realtime: bool = False,
    ) -> None:
        self.path = Path(path)
        self.failure: str | None = None
        self._queue: deque[tuple[str, float, dict[str, Any]]] = deque()
        self._origins: deque[float] = deque()
        self._channels: dict[str, int] = {}
        self._lock = threading.Lock()  # over the file
        self._closing = threading.Event()
        self._realtime = realtime
        self._accepting = True
        self._dropped = 0
        self._latest = 0.0
        self._flush_at = FLUSH_PERIOD  # on the log's clock, in lockstep
        self._file: BinaryIO | None = None
        self._foxglove = FoxgloveMirror(mission, rig, self._put)
        self._kept = False
        self._replacing = overwrite and self.path.is_file()
        folder = self.path.resolve().parent
        self._written = (
            unused_path(folder, self.path.stem, ".mcap") if self._replacing else self.path
        )
        with self._surviving():
            self._file = _create(self._written)
            self._mcap = Writer(self._file)
            self._write_head(mission, rig, seed)
        self._thread = threading.Thread(target=self._serve, name="log", daemon=True)
        if realtime:
            self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def record(self, topic: str, time: float, /, **fields: Any) -> None:
        if topic == "/event" and fields.get("kind") == "arm":
            self.keep()
        if not self._accepting:
            return
        if self._realtime and len(self._queue) >= BACKLOG_MAX and topic != "/event":
            self._dropped += 1
            return
        self._queue.append((topic, time, fields))
        if self._realtime:
            return
        due = self._flush_at + (0.0 if topic in _BETWEEN_TICKS else _PATIENCE)
        if time >= due or len(self._queue) >= _BATCH_MAX:
            self._write(flush=True)
            self._flush_at = self._latest + FLUSH_PERIOD

    def set_clock_origin(self, unix_seconds: float) -> None:
        """Say when the log's clock read zero, so that two processes' logs can be aligned."""
        self._origins.append(float(unix_seconds))

    def require_writable(self) -> None:
        """Raise RefusedError unless the log so far is on the disk, with room for a flight.

        It waits for the disk, so call it before arming and not in a tick.
        """
        self._write(flush=True)
        with self._surviving():
            if self.failure is None and self._file is not None and self._written.is_file():
                os.fsync(self._file.fileno())
                if (free := shutil.disk_usage(self._written).free) < FREE_SPACE_MIN:
                    raise RefusedError(
                        f"not armed: the disk of {self.path} has {free / 1e6:.0f} MB free, "
                        f"and a flight's log needs {FREE_SPACE_MIN / 1e6:.0f} MB"
                    )
        if self.failure is not None:
            raise RefusedError(f"not armed: the log {self.path} cannot be written: {self.failure}")

    def keep(self) -> None:
        """From now on the motors may turn, so `discard` deletes nothing. An `arm` event does it."""
        self._kept = True

    def discard(self) -> None:
        """Close, and delete the log of a flight that never armed."""
        if self._kept:
            self.close()
            return
        self._stop()
        self._replacing = False
        if self._file is not None and self._written.is_file():
            self._written.unlink()

    def close(self) -> None:
        """Write what is queued, and the index. Safe to call again."""
        self._stop()
        if self._replacing and self._file is not None:
            self._replacing = False
            try:
                self._written.replace(self.path.resolve())
            except OSError:
                self.path = self._written

    def _stop(self) -> None:
        if self._closing.is_set():
            return
        self._accepting = False
        self._closing.set()
        if not self._realtime:
            self._finish()
            return
        self._thread.join(_CLOSE_TIMEOUT)
        if self._thread.is_alive():
            self._fail("the disk does not answer")

    def _serve(self) -> None:
        flush_at = monotonic() + FLUSH_PERIOD
        while not self._closing.wait(_WAKE_PERIOD):
            due = monotonic() >= flush_at
            if due:
                flush_at = monotonic() + FLUSH_PERIOD
            self._write(flush=due, yielding=True)
        self._finish()

    def _write_head(
        self, mission: Mapping[str, Any] | None, rig: Mapping[str, Any], seed: int
    ) -> None:
        self._mcap.start(library=f"{LIBRARY}; {LIBRARY_IDENTIFIER}")
        self._mcap.add_metadata(
            METADATA, {"format_version": str(FORMAT_VERSION), "seed": str(seed)}
        )
        files = {"mission": mission, "rig": rig, "airframe": rig.get("airframe")}
        for name, contents in files.items():
            if contents is not None:
                data = encode(dict(contents))
                self._mcap.add_attachment(0, 0, f"{name}.json", "application/json", data)
        self._mcap.flush()

    def _write(self, *, flush: bool, yielding: bool = False) -> None:
        with self._lock, self._surviving():
            if self.failure is not None:
                return
            while self._origins:
                origin = repr(self._origins.popleft())
                self._mcap.add_metadata(CLOCK_METADATA, {"origin_unix_seconds": origin})
            for count in range(1, len(self._queue) + 1):
                self._add(*self._queue.popleft())
                if yielding and count % _SLICE == 0:
                    sleep(0)
            if self._dropped:
                dropped, self._dropped = self._dropped, 0
                detail = f"{dropped} messages were dropped while the disk stalled"
                self._add("/event", self._latest, {"kind": "log", "name": "gap", "detail": detail})
            if flush:
                self._mcap.flush()

    def _add(self, topic: str, time: float, fields: dict[str, Any]) -> None:
        if 0.0 <= time < _TIME_MAX:
            self._latest = time
        else:  # MCAP has no time before zero, where a first late pose may have been captured
            time = 0.0 if time < 0.0 else self._latest
        self._put(topic, time, fields)
        self._foxglove.see(topic, time, fields)

    def _put(self, topic: str, time: float, fields: dict[str, Any]) -> None:
        data = encode(fields)
        channel = self._channels.get(topic) or self._register(topic, data)
        nanoseconds = round(time * 1e9)
        self._mcap.add_message(channel, nanoseconds, data, nanoseconds)

    def _register(self, topic: str, first_message: bytes) -> int:
        schema = SCHEMAS.get(topic) or topic_schema(topic, orjson.loads(first_message))
        number = self._mcap.register_schema(schema["title"], "jsonschema", orjson.dumps(schema))
        self._channels[topic] = self._mcap.register_channel(topic, "json", number)
        return self._channels[topic]

    def _finish(self) -> None:
        self._write(flush=False)
        with self._lock, self._surviving():
            if self.failure is None:
                self._mcap.finish()
                self._mcap.flush()
        if self._file is not None:
            with suppress(OSError):  # only a write that has already been reported can fail here
                self._file.close()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RefusedError):
            raise
        except Exception as error:  # whatever goes wrong here, the vehicle is still in the air
            self._fail(getattr(error, "strerror", None) or repr(error))

    def _fail(self, cause: str) -> None:
        self._accepting = False
        self._queue.clear()
        if self.failure is None:
            self.failure = cause
            _logger.warning(
                "warning: %s: %s; the rest of the flight is not logged", self.path, cause
            )


def _create(path: Path) -> BinaryIO:
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        # A device, such as /dev/null, holds nothing that could be lost.
        return path.open("wb") if path.is_char_device() else path.open("xb")
    except FileExistsError:
        if path.is_dir():
            raise InputError("is a folder; name a file in it", path) from None
        raise InputError("already exists, and a log is never overwritten unasked", path) from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"cannot be written: {error.strerror}", path) from None


def encode(fields: dict[str, Any]) -> bytes:
    """JSON, in which orjson writes NaN and infinity as null."""
    try:
        return orjson.dumps(fields, _plain, orjson.OPT_SERIALIZE_NUMPY)
    except TypeError:  # such as text with a lone surrogate: that spoils one field, not the log
        return orjson.dumps({name: _fragment(value) for name, value in fields.items()})


def _fragment(value: Any) -> Any:
    try:
        return orjson.Fragment(orjson.dumps(value, _plain, orjson.OPT_SERIALIZE_NUMPY))
    except TypeError:
        return str(value).encode(errors="replace").decode()


def _plain(value: Any) -> Any:
    """What orjson does not take itself, such as a slice of an array or a path."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
