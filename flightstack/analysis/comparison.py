"""Lines several flights up, step by step."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from typing import Any, NamedTuple

import numpy as np

from flightstack.analysis import signals
from flightstack.analysis.findings import Finding
from flightstack.analysis.flight import Flight
from flightstack.analysis.flight_configuration import flattened
from flightstack.analysis.summary import StepSummary
from flightstack.analysis.timeline import Step
from flightstack.arrays import Array
from flightstack.formatting import number, printable, shortened


class _Figure(NamedTuple):
    field: str
    label: str
    unit: str
    scale: float
    decimals: int
    noticeable: float  # the least change that is worth a line, in SI units


_STEP_FIGURES = (
    _Figure("position_rmse", "RMSE", "cm", 100.0, 1, 0.003),
    _Figure("position_error_max", "max error", "cm", 100.0, 1, 0.01),
    _Figure("speed_max", "peak", "m/s", 1.0, 1, 0.2),
    _Figure("rate_max", "peak", "rad/s", 1.0, 1, 1.0),
    _Figure("duration", "duration", "s", 1.0, 2, 0.1),
    _Figure("rotation_deg", "turned", "°", 1.0, 0, 30.0),
)
_SOLVER_FIGURES = (
    _Figure("seconds_median", "median", "ms", 1e3, 2, 1e-3),
    _Figure("seconds_p99", "99th percentile", "ms", 1e3, 2, 3e-3),
    _Figure("converged_share", "converged", "%", 100.0, 1, 0.02),
)
_FLIGHT_FIGURES = (
    _Figure("clearance_min", "least clearance", "cm", 100.0, 1, 0.03),
    _Figure("touchdown_speed", "touchdown", "m/s", 1.0, 2, 0.2),
)
_NOTICEABLE_SHARE = 0.15  # of the figure; but a lap or a step's length counts whatever its size
_HIGHLIGHTS = 6  # of settings, and of figures


@dataclass
class _Slot:
    """A step on the common time axis."""

    name: str
    members: dict[int, StepSummary] = field(default_factory=dict)  # by the flight's place
    start: float = 0.0

    @property
    def first(self) -> StepSummary:
        return next(iter(self.members.values()))

    @property
    def end(self) -> float:
        return self.start + max(step.duration for step in self.members.values())


class Comparison:
    """Steps are matched by name, in order. Each lasts as long as the longest of its kind.

    A flight that shares no step with those before it is lined up by its arming.
    """

    def __init__(
        self, flights: Sequence[Flight], findings: Sequence[Sequence[Finding]] = ()
    ) -> None:
        self.flights, self._findings = flights, findings
        self.labels = _labels(flights)
        self._slots: list[_Slot] = []
        for place, flight in enumerate(flights):
            # PX4's modes are not a mission's steps, although both have a takeoff and a land.
            if flight.is_px4 == flights[0].is_px4:
                self._merge(place, flight.summary.steps)
        for earlier, later in zip(self._slots, self._slots[1:], strict=False):
            later.start = earlier.end

    @property
    def steps(self) -> list[Step]:
        return [Step(slot.first.title, slot.start, slot.end, slot.first.do) for slot in self._slots]

    @property
    def heading(self) -> str:
        return f"What differs ({' → '.join(self.labels)}):"

    def highlights(self) -> list[tuple[str, str]]:
        """Subjects and phrases: the outcome, the settings, steps, findings and largest changes."""
        outcomes = [printable(flight.summary.outcome) for flight in self.flights]
        lines = [("outcome", " → ".join(outcomes))] if len(set(outcomes)) > 1 else []
        settings = [(key, " → ".join(values)) for key, *values in self.setting_rows()[1:]]
        # Another airframe differs in dozens of keys, and its name says it all.
        settings.sort(key=lambda row: row[0].startswith("airframe.") and row[0] != "airframe.name")
        lines += _first_few(settings, "settings")
        for place, label in enumerate(self.labels):
            steps = [slot.first.title for slot in self._slots if list(slot.members) == [place]]
            kinds = [{each.kind: None for each in found} for found in self._findings]
            others = set().union(*kinds[:place], *kinds[place + 1 :])
            found = [
                kind for each in kinds[place : place + 1] for kind in each if kind not in others
            ]
            for subject, names in (("steps", steps), ("findings", found)):
                if names:
                    lines.append((f"{subject} only in {label}", shortened(", ".join(names), 100)))
        changes = []
        for subject, figure, values in self._figures():
            change = signals.peak(np.abs(np.subtract(values, values[0])))
            share = 0.0 if figure.field in ("duration", "converged_share") else _NOTICEABLE_SHARE
            if (size := change / max(figure.noticeable, share * abs(values[0]))) >= 1.0:
                numbers = " → ".join(
                    number(figure.scale * each, figure.decimals) for each in values
                )
                changes.append((-size, f"{subject}, {figure.label}", f"{numbers} {figure.unit}"))
        lines += _first_few(
            [(subject, phrase) for _, subject, phrase in sorted(changes)], "figures"
        )
        lines += [] if changes else [("figures", "none differs much")]
        return [(printable(subject), printable(phrase)) for subject, phrase in lines]

    def aligned(self, place: int, time: Array, values: Array) -> tuple[Array, Array]:
        """A flight's signal on the common axis."""
        slots = [slot for slot in self._slots if place in slot.members]
        if not slots:
            first = self.flights[0]
            origin = first.chosen_steps[0].start if first.chosen_steps else first.span[0]
            return time - self.flights[place].armed + first.armed - origin, values
        starts = np.array([slot.members[place].start for slot in slots])
        shifts = np.array([slot.start for slot in slots]) - starts
        inside = time >= starts[0]  # what follows the last step, such as a recovery, runs on
        if self.flights[place].step is not None:  # but not the steps that were left out
            ends = np.array([slot.members[place].end for slot in slots])
            inside &= time < ends[np.searchsorted(starts, time, side="right") - 1]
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
        for subject, figure, values in self._figures():
            first, *others = (figure.scale * each for each in values)
            cells = [
                number(value, figure.decimals)
                + (
                    f" ({number(change, figure.decimals, signed=True)})"
                    if math.isfinite(change)
                    else ""
                )
                for value, change in ((each, each - first) for each in others)
            ]
            label = printable(f"{subject}: {figure.label} {figure.unit}")
            rows.append([label, number(first, figure.decimals), *cells])
        return rows

    def _figures(self) -> Iterator[tuple[str, _Figure, list[float]]]:
        """Each figure that some flight has: its subject, and its value in every flight."""
        summaries = [flight.summary for flight in self.flights]
        subjects: list[tuple[str, Sequence[object], Sequence[_Figure]]] = [
            (slot.first.title, list(map(slot.members.get, range(len(summaries)))), _STEP_FIGURES)
            for slot in self._slots
        ]
        subjects.append(("flight", summaries, _FLIGHT_FIGURES))
        subjects.append(("solver", [each.solver for each in summaries], _SOLVER_FIGURES))
        for subject, records, figures in subjects:
            for figure in figures:
                values = [_figure(record, figure.field) for record in records]
                if any(map(math.isfinite, values)):
                    yield subject, figure, values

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

    def settings(self) -> dict[str, list[Any]]:
        """The keys of the rigs and missions that differ, with each flight's value."""
        tables = [
            dict(flattened(log.rig))
            | dict(flattened(log.mission, "mission"))
            | ({"seed": log.seed} if "/truth" in log else {})
            for log in (flight.log for flight in self.flights)
        ]
        # A key that only one of them has belongs to another vehicle or another step.
        return {
            key: [table.get(key) for table in tables]
            for key in dict.fromkeys(key for table in tables for key in table)
            if len({str(table[key]) for table in tables if key in table}) > 1
        }

    def setting_rows(self) -> list[list[str]]:
        """The same as a table, header first."""
        return [["", *self.labels]] + [
            [key, *("–" if each is None else shortened(str(each), 40) for each in values)]
            for key, values in self.settings().items()
        ]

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


def _first_few(lines: list[tuple[str, str]], noun: str) -> list[tuple[str, str]]:
    rest = len(lines) - _HIGHLIGHTS
    return lines if rest <= 1 else [*lines[:_HIGHLIGHTS], (f"other {noun}", f"{rest} more differ")]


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
