"""Lines several flights up, step by step."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from flightstack.analysis.flight import Flight
from flightstack.analysis.flight_configuration import flattened
from flightstack.analysis.summary import StepSummary
from flightstack.analysis.timeline import Step
from flightstack.arrays import Array
from flightstack.formatting import number, printable, shortened

# Field, label, scale and decimals.
_STEP_FIGURES = (
    ("position_rmse", "RMSE cm", 100.0, 1),
    ("position_error_max", "max error cm", 100.0, 1),
    ("speed_max", "peak m/s", 1.0, 1),
    ("rate_max", "peak rad/s", 1.0, 1),
    ("duration", "duration s", 1.0, 2),
)
_SOLVER_FIGURES = (
    ("seconds_median", "median ms", 1e3, 2),
    ("seconds_p99", "99th percentile ms", 1e3, 2),
    ("converged_share", "converged %", 100.0, 1),
)


@dataclass
class _Slot:
    """A step on the common time axis."""

    name: str
    members: dict[int, StepSummary] = field(default_factory=dict)  # by the flight's place
    start: float = 0.0

    @property
    def end(self) -> float:
        return self.start + max(step.duration for step in self.members.values())


class Comparison:
    """Steps are matched by name, in order. Each lasts as long as the longest of its kind.

    A flight that shares no step with those before it is lined up by its arming.
    """

    def __init__(self, flights: Sequence[Flight]) -> None:
        self.flights = flights
        self.labels = _labels(flights)
        self._slots: list[_Slot] = []
        for place, flight in enumerate(flights):
            # PX4's modes are not a mission's steps, although both have a takeoff and a land.
            if (flight.log.format_version is None) == (flights[0].log.format_version is None):
                self._merge(place, flight.summary.steps)
        for earlier, later in zip(self._slots, self._slots[1:], strict=False):
            later.start = earlier.end

    @property
    def steps(self) -> list[Step]:
        return [Step(slot.name, slot.start, slot.end) for slot in self._slots]

    def aligned(self, place: int, time: Array, values: Array) -> tuple[Array, Array]:
        """A flight's signal on the common axis."""
        slots = [slot for slot in self._slots if place in slot.members]
        if not slots:
            first = self.flights[0]
            origin = first.steps[0].start if first.steps else first.span[0]
            return time - self.flights[place].armed + first.armed - origin, values
        starts = np.array([slot.members[place].start for slot in slots])
        shifts = np.array([slot.start for slot in slots]) - starts
        inside = time >= starts[0]  # what follows the last step, such as a recovery, runs on
        time = time[inside]
        return time + shifts[np.searchsorted(starts, time, side="right") - 1], values[inside]

    def rows(self) -> list[list[str]]:
        """The table of differences, header first. Each flight is held against the first."""
        summaries = [flight.summary for flight in self.flights]
        rows = [
            ["", *self.labels],
            ["outcome", *(printable(each.outcome) for each in summaries)],
            ["errors of", *(each.scored_on for each in summaries)],
        ]
        for slot in self._slots:
            steps = [slot.members.get(place) for place in range(len(summaries))]
            rows += _figure_rows(printable(slot.name), steps, _STEP_FIGURES)
        return rows + _figure_rows("solver", [each.solver for each in summaries], _SOLVER_FIGURES)

    def differences(self) -> list[dict[str, Any]]:
        """For each step and figure, every flight's value less the first's, in SI units."""
        return [
            {"step": slot.name}
            | {
                name: [
                    _figure(slot.members.get(place), name) - _figure(slot.members.get(0), name)
                    for place in range(len(self.flights))
                ]
                for name, *_ in _STEP_FIGURES
            }
            for slot in self._slots
        ]

    def setting_rows(self) -> list[list[str]]:
        """The keys of the rigs and missions that differ, header first."""
        logs = [flight.log for flight in self.flights]
        tables = [
            dict(flattened(log.rig)) | dict(flattened(log.mission, "mission")) for log in logs
        ]
        rows = [["", *self.labels]]
        for key in dict.fromkeys(key for table in tables for key in table):
            # A key that only one of them has belongs to another vehicle or another step.
            if len({str(table[key]) for table in tables if key in table}) > 1:
                rows.append([key, *(shortened(str(table.get(key, "–")), 40) for table in tables)])
        return rows

    def _merge(self, place: int, steps: Sequence[StepSummary]) -> None:
        known, names = [slot.name for slot in self._slots], [step.name for step in steps]
        if known and set(known).isdisjoint(names):
            return
        merged = []
        for tag, a, b, c, d in SequenceMatcher(None, known, names, autojunk=False).get_opcodes():
            merged += self._slots[a:b]
            if tag == "equal":
                for slot, step in zip(self._slots[a:b], steps[c:d], strict=True):
                    slot.members[place] = step
            else:
                merged += [_Slot(step.name, {place: step}) for step in steps[c:d]]
        self._slots = merged


def _figure(record: object, name: str) -> float:
    return float(getattr(record, name, math.nan))


def _figure_rows(
    subject: str, records: Sequence[object], figures: Sequence[tuple[str, str, float, int]]
) -> list[list[str]]:
    rows = []
    for name, label, scale, decimals in figures:
        first, *others = values = [scale * _figure(record, name) for record in records]
        if any(map(math.isfinite, values)):
            cells = [
                number(value, decimals)
                + (f" ({number(change, decimals, signed=True)})" if math.isfinite(change) else "")
                for value, change in ((each, each - first) for each in others)
            ]
            rows.append([f"{subject}: {label}", number(first, decimals), *cells])
    return rows


def _labels(flights: Sequence[Flight]) -> list[str]:
    """File names, with the folder or a number where they would be the same."""
    paths = [flight.log.path for flight in flights]
    labels = [path.stem for path in paths]
    if len(set(labels)) < len(labels):
        labels = [f"{path.absolute().parent.name}/{path.stem}" for path in paths]
    counts = Counter(labels)
    return [
        printable(label if counts[label] == 1 else f"{label} ({place})")
        for place, label in enumerate(labels, start=1)
    ]
