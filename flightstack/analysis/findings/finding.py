"""A finding, and the episodes of a signal that most of them describe."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flightstack.analysis import signals
from flightstack.arrays import Array

Severity = Literal["alarm", "warning", "note"]


@dataclass(frozen=True)
class Finding:
    time: float  # s
    severity: Severity
    kind: str
    text: str
    size: float = 0.0  # ranks the findings of one kind
    seconds: float = 0.0  # for which it lasted

    def touches(self, start: float, end: float) -> bool:
        return self.time < end and self.time + self.seconds >= start

    def as_json(self) -> dict[str, float | str]:
        return {"time": self.time, "severity": self.severity, "kind": self.kind, "text": self.text}


@dataclass(frozen=True)
class Episode:
    start: float  # s
    seconds: float
    rows: NDArray[np.intp]  # the flagged samples
    worst: float  # the largest of their values

    @property
    def lasting(self) -> str:
        return f" for {duration(self.seconds)}" if self.seconds else ""

    def count(self, noun: str) -> str:
        return f"{len(self.rows)} {noun}{'' if len(self.rows) == 1 else 's'}"

    def warning(self, kind: str, text: str, *, by_length: bool = False) -> Finding:
        size = len(self.rows) if by_length else self.worst
        return Finding(self.start, "warning", kind, text, size, self.seconds)

    def alarm(self, kind: str, text: str) -> Finding:
        return Finding(self.start, "alarm", kind, text, self.worst, self.seconds)


def episodes(
    time: Array, values: Array, flags: NDArray[np.bool_], bridge: float = 0.3
) -> Iterator[Episode]:
    """Flags up to `bridge` seconds apart belong to one episode."""
    for run in signals.stretches(time, flags, bridge):
        rows = run.start + np.flatnonzero(flags[run])
        start, end = time[rows[[0, -1]]].tolist()
        yield Episode(start, end - start, rows, signals.peak(values[rows]))


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"
