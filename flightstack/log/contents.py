"""What a log holds, as arrays."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.formatting import printable, shortened
from flightstack.log.format import PX4_TOPICS, TOPICS

Column = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Topic:
    """The messages of one topic, in order of time, with one row a message in every field.

    Numbers are floats, NaN where unknown; flags are booleans; text is an array of `str` objects.
    """

    time: Array = field(default_factory=lambda: np.empty(0))  # s
    fields: Mapping[str, Column] = field(default_factory=dict)
    name: str = ""  # for messages

    def __len__(self) -> int:
        return len(self.time)

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    def __getitem__(self, name: str) -> Column:
        if name not in self.fields:
            hint = (
                _nearest(name, self.fields) or f"it has {', '.join(self.fields) or 'no messages'}"
            )
            raise KeyError(f"{self.name or 'the topic'} has no field {name!r}; {hint}")
        return self.fields[name]

    def __repr__(self) -> str:
        span = f" from {self.time[0]:.2f} to {self.time[-1]:.2f} s" if len(self) else ""
        fields = f": {shortened(', '.join(self.fields), 200)}" if self.fields else ""
        return printable(f"<{self.name or 'Topic'}, {len(self)} messages{span}{fields}>")

    def numbers(self, name: str, width: int | None = None) -> Array:
        """A field as floats, (n,) or (n, width); all NaN if the log has no such field.

        A value beyond ±1e30, as a diverged filter may leave, is NaN too, so products stay finite.
        """
        shape = (len(self),) if width is None else (len(self), width)
        column = self.fields.get(name)
        if column is None or column.dtype == object or column.shape != shape:
            return np.full(shape, math.nan)
        return np.where(np.abs(column) <= 1e30, column, math.nan)

    def text(self, name: str) -> Column:
        """A field as text; empty where the log has none."""
        column = self.fields.get(name)
        if column is None or column.dtype != object:
            return np.full(len(self), "", dtype=object)
        return column

    def select(self, rows: slice | Column) -> Topic:
        fields = {name: each[rows] for name, each in self.fields.items()}
        return Topic(self.time[rows], fields, self.name)

    def between(self, start: float, end: float) -> Topic:
        """The messages with start ≤ time < end."""
        first, last = np.searchsorted(self.time, (start, end))
        return self.select(slice(first, last))

    def shifted(self, seconds: float) -> Topic:
        return Topic(self.time + seconds, self.fields, self.name)


@dataclass(eq=False)
class Log:
    """A flight. `log["/estimate"]["position"]` is an (n, 3) array.

    An absent topic is empty. One that no log has is likely mistyped, and also gives a warning.
    """

    path: Path
    topics: dict[str, Topic] = field(default_factory=dict)
    complete: bool = False  # closed properly and undamaged
    format_version: int | None = None  # None for a PX4 log, or one cut within its first bytes
    seed: int | None = None
    clock_origin: float | None = None  # Unix time at which the log's clock read zero
    mission: dict[str, Any] | None = None
    rig: dict[str, Any] | None = None
    airframe: dict[str, Any] | None = None
    parameters: dict[str, float] = field(default_factory=dict)  # PX4's, from a PX4 log

    def __contains__(self, topic: str) -> bool:
        return len(self.topics.get(topic, ())) > 0

    def __getitem__(self, topic: str) -> Topic:
        if topic in self.topics:
            return replace(self.topics[topic], name=topic)
        known = {*self.topics, *TOPICS, *PX4_TOPICS}
        if topic not in known:
            hint = _nearest(topic, known) or f"it has {', '.join(sorted(self.topics)) or 'none'}"
            warnings.warn(f"{self.path} has no topic {topic!r}; {hint}", stacklevel=2)
        return Topic(name=topic)

    def __repr__(self) -> str:
        first, last = self.span
        state = "" if self.complete else ", incomplete"
        topics = shortened(" ".join(sorted(self.topics)), 200)
        return printable(f"<Log {self.path}, {last - first:.1f} s{state}: {topics}>")

    def _repr_html_(self) -> str:
        """For a notebook: the summary and a picture."""
        from flightstack.analysis.notebook import flight_html

        return flight_html(self)

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last message."""
        times = [each.time[end] for each in self.topics.values() if len(each) for end in (0, -1)]
        return float(min(times, default=0.0)), float(max(times, default=0.0))


def _nearest(word: str, names: Iterable[str]) -> str:
    near = get_close_matches(str(word).lower(), sorted(names), n=1, cutoff=0.7)
    return f"did you mean {near[0]!r}?" if near else ""


def resample(time: Array, values: Array, at: Array, gap_max: float = 0.25) -> Array:
    """Linear interpolation of (n,) or (n, k) values; NaN outside them and in longer gaps."""
    if len(time) < 2:
        return np.full((len(at), *values.shape[1:]), math.nan)
    after = np.searchsorted(time, at).clip(1, len(time) - 1)
    gap = time[after] - time[after - 1]
    share = (at - time[after - 1]) / np.maximum(gap, 1e-12)
    share[(at < time[0]) | (at > time[-1]) | (gap > gap_max)] = math.nan
    share = share.reshape(-1, *[1] * (values.ndim - 1))
    return (1.0 - share) * values[after - 1] + share * values[after]


def continuous(quaternions: Array) -> Array:
    """The same attitudes as unit quaternions, with signs that let them be interpolated."""
    length = np.linalg.norm(quaternions, axis=1, keepdims=True)
    unit = quaternions / np.where(length > 0.0, length, math.nan)
    jumps = np.cumsum((unit[1:] * unit[:-1]).sum(axis=1) < 0.0)
    unit[1:] *= np.where(jumps % 2, -1.0, 1.0)[:, None]
    return unit


def tabulate(times: Sequence[float] | Array, messages: Sequence[Mapping[str, Any]]) -> Topic:
    """Turn decoded messages into columns."""
    names = dict.fromkeys(messages[0]) if messages else {}
    names |= dict.fromkeys(sorted(set().union(*messages) - set(names)))
    columns = {name: _column([each.get(name) for each in messages]) for name in names}
    return Topic(np.asarray(times, dtype=float), columns)


def join(parts: Sequence[Topic]) -> Topic:
    """One topic from several pieces, sorted by time."""
    parts = [part for part in parts if len(part)]
    if not parts:
        return Topic()
    names = {name: None for part in parts for name in part.fields}
    joined = Topic(
        np.concatenate([part.time for part in parts]),
        {name: _join_columns(name, parts) for name in names},
    )
    in_order = bool((np.diff(joined.time) >= 0.0).all())
    return joined if in_order else joined.select(np.argsort(joined.time, kind="stable"))


def _column(values: list[Any]) -> Column:
    sample = next((each for each in values if each is not None), None)
    if isinstance(sample, bool) and all(isinstance(each, bool) for each in values):
        return np.array(values)
    if not isinstance(sample, str):
        with suppress(TypeError, ValueError):
            return np.array(values, dtype=float)
        with suppress(TypeError, ValueError):  # else they are not all numbers: keep them as text
            return _padded([np.array(each, dtype=float)[None] for each in values])
    shared: dict[str, str] = {}  # one object for each distinct text, not one a message
    return np.array([shared.setdefault(each, each) for each in map(_text, values)], dtype=object)


def _text(value: Any) -> str:
    if isinstance(value, dict | list):
        return orjson.dumps(value).decode()
    return "" if value is None else str(value)


def _padded(blocks: Sequence[Column]) -> Array:
    """Blocks of rows as one column of the widest shape, with NaN where a block is smaller."""
    depth = max(each.ndim for each in blocks)
    blocks = [each.reshape(each.shape + (1,) * (depth - each.ndim)) for each in blocks]
    shape = np.max([each.shape for each in blocks], axis=0)[1:]
    column, row = np.full((sum(map(len, blocks)), *shape), math.nan), 0
    for each in blocks:
        column[row:][tuple(map(slice, each.shape))] = each
        row += len(each)
    return column


def _join_columns(name: str, parts: Sequence[Topic]) -> Column:
    columns = [part.fields.get(name) for part in parts]
    if len({None if each is None else (each.dtype, each.shape[1:]) for each in columns}) == 1:
        return np.concatenate([part[name] for part in parts])
    # The field comes and goes, or changes its kind: text wins, then the widest shape.
    present = [each for each in columns if each is not None]
    if any(each.dtype == object for each in present):
        return np.concatenate([part.text(name) for part in parts])
    return _padded(
        [
            np.full(len(part), math.nan) if each is None else each
            for part, each in zip(parts, columns, strict=True)
        ]
    )
