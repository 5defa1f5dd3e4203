"""Reads a log: whole, or a stretch at a time in constant memory."""

import math
import struct
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Attachment, Channel, Header, Metadata
from mcap.writer import MCAP0_MAGIC

from flightstack.errors import InputError
from flightstack.log.contents import Log, Topic, join, tabulate
from flightstack.log.format import (
    CLOCK_METADATA,
    EMBEDDED,
    FORMAT_VERSION,
    FOXGLOVE,
    LIBRARY,
    METADATA,
)
from flightstack.log.records import RecordWalk, stream_of

Window = tuple[float, float, dict[str, Topic]]  # start, end and topics

OVERLAP = 0.5  # s, which lets signals be interpolated at the edges of a window

_ULOG_MAGIC = b"ULog\x01\x12\x35"
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, log time
_BATCH = 8_000  # messages decoded at once
_WINDOW = 10.0  # s
_DISORDER = 2.0  # s, by which a message may be written later than its time


def read_log(path: str | Path, topics: Collection[str] | None = None) -> Log:
    """Read a flightstack log or a PX4 `.ulg` log; only `topics`, if given.

    A log that was cut short or damaged gives what it holds, with `complete` false. Anything else
    that cannot be read raises InputError.
    """
    scan = LogScan(path, topics)
    scan.log.topics = scan.between(-math.inf, math.inf)
    return scan.log


class LogScan:
    """One pass through a log. `log` has no topics; the rest of it fills in as it is met."""

    def __init__(self, path: str | Path, topics: Collection[str] | None = None) -> None:
        self.log = Log(Path(path))
        self.latest = -math.inf  # the last time read so far
        self._wanted = topics
        self._channels: dict[int, str] = {}
        self._library: str | None = None
        self._damaged = False
        self._held: dict[str, list[Topic]] = defaultdict(list)
        self._batches = self._read()
        self._read_batch()

    def between(self, start: float, end: float) -> dict[str, Topic]:
        """The messages with start ≤ time < end. Those before `start` are forgotten."""
        while self.latest < end + _DISORDER and self._read_batch():
            self._forget(start)
        for name, parts in self._held.items():
            self._held[name] = [join(parts).between(start, math.inf)]
        return {name: whole.between(start, end) for name, (whole,) in self._held.items()}

    def windows(self) -> Iterator[Window]:
        """(start, end, topics) through the whole log. The topics reach OVERLAP beyond both ends."""
        start = self._next_time(-math.inf)
        while start is not None:
            end = start + _WINDOW
            yield start, end, self.between(start - OVERLAP, end + OVERLAP)
            start = self._next_time(end)

    def _next_time(self, start: float) -> float | None:
        """The time of the first message from `start` on, or None at the end of the log."""
        while self.latest < start and self._read_batch():
            pass
        parts = (part.time for each in self._held.values() for part in each)
        later = [time[time >= start].min() for time in parts if (time >= start).any()]
        return float(min(later)) if later else None

    def _forget(self, start: float) -> None:
        if start > -math.inf:
            for parts in self._held.values():
                parts[:] = [part for part in parts if (part.time >= start).any()]

    def _read_batch(self) -> bool:
        batch = next(self._batches, None)
        for name, topic in (batch or {}).items():
            if len(topic):
                self._held[name].append(topic)
                self.latest = max(self.latest, float(topic.time.max()))
        return batch is not None

    def _read(self) -> Iterator[dict[str, Topic]]:
        path = self.log.path
        try:
            with path.open("rb") as file:
                magic = file.read(len(MCAP0_MAGIC))
                if not magic:
                    raise InputError("is empty", path)
                if MCAP0_MAGIC.startswith(magic):
                    yield from self._read_mcap(file)
                elif _ULOG_MAGIC.startswith(magic[: len(_ULOG_MAGIC)]):
                    yield self._read_ulog()
                else:
                    raise InputError("is neither a flightstack log (.mcap) nor PX4's (.ulg)", path)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", path) from None

    def _read_ulog(self) -> dict[str, Topic]:
        from flightstack.log.px4 import read_ulog

        self.log = read_ulog(self.log.path)
        topics, self.log.topics = self.log.topics, {}
        return {name: topics[name] for name in topics if name in (self._wanted or topics)}

    def _read_mcap(self, file: BinaryIO) -> Iterator[dict[str, Topic]]:
        walk = RecordWalk(file)
        pending: dict[int, list[bytes]] = defaultdict(list)
        count, message = 0, int(Opcode.MESSAGE)
        for opcode, body in walk:
            if opcode != message:
                self._take_note(opcode, body)
            elif len(body) >= _MESSAGE_HEAD.size:
                pending[body[0] | body[1] << 8].append(body)
                count += 1
                if count % _BATCH == 0:
                    yield self._decode(pending)
        last = self._decode(pending)
        ours = self._library is None or self._library.startswith(LIBRARY)
        if self.log.format_version is None and not ours:
            raise InputError("is an MCAP file, but not a flightstack log", self.log.path)
        self.log.complete = walk.ended and not (walk.damaged or self._damaged)
        yield last

    def _decode(self, pending: dict[int, list[bytes]]) -> dict[str, Topic]:
        batch: dict[str, Topic] = {}
        for channel, bodies in pending.items():
            name = self._channels.get(channel)
            if name is None or (self._wanted is not None and name not in self._wanted):
                continue
            messages = [_parse(body[_MESSAGE_HEAD.size :]) for body in bodies]
            kept = [row for row, each in enumerate(messages) if isinstance(each, dict)]
            self._damaged |= len(kept) < len(bodies)
            times = np.array([_MESSAGE_HEAD.unpack_from(bodies[row])[1] for row in kept]) / 1e9
            topic = tabulate(times, [messages[row] for row in kept])
            batch[name] = join([batch[name], topic]) if name in batch else topic
        pending.clear()
        return batch

    def _take_note(self, opcode: int, body: bytes) -> None:
        try:
            if opcode == Opcode.HEADER:
                self._library = Header.read(stream_of(body)).library
            elif opcode == Opcode.CHANNEL:
                channel = Channel.read(stream_of(body))
                if channel.message_encoding == "json" and not channel.topic.startswith(FOXGLOVE):
                    self._channels[channel.id] = channel.topic
            elif opcode == Opcode.METADATA:
                self._take_metadata(Metadata.read(stream_of(body)))
            elif opcode == Opcode.ATTACHMENT:
                attachment = Attachment.read(stream_of(body))
                name = attachment.name.removesuffix(".json")
                if name in EMBEDDED:
                    setattr(self.log, name, dict(orjson.loads(attachment.data)))
        except InputError:
            raise
        except (McapError, struct.error, ValueError, TypeError, LookupError, OverflowError):
            self._damaged = True

    def _take_metadata(self, record: Metadata) -> None:
        if record.name == CLOCK_METADATA:
            self.log.clock_origin = float(record.metadata["origin_unix_seconds"])
        elif record.name == METADATA:
            version = self.log.format_version = int(record.metadata["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"has log format version {version}, newer than this release reads "
                    f"({FORMAT_VERSION}); upgrade flightstack",
                    self.log.path,
                )
            self.log.seed = int(record.metadata["seed"])


def _parse(data: bytes) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        return None
