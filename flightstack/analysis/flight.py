"""A whole log and the part of it that is looked at, with what a report needs worked out once."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from flightstack.analysis.flight_configuration import scene_of
from flightstack.analysis.summary import Summary, summarize_part
from flightstack.analysis.timeline import Event, Step, events_of, phases_of
from flightstack.analysis.track import boldest_moment, track_of
from flightstack.arrays import Array
from flightstack.config.schema import suggest
from flightstack.errors import InputError
from flightstack.formatting import printable
from flightstack.log import Log, Topic
from flightstack.log.scene import Scene

_BEFORE_ARMING = 1.0  # s that are shown of the wait on the ground


@dataclass(frozen=True)
class Flight:
    log: Log
    start: float = -math.inf  # s, of the part that is looked at
    end: float = math.inf
    step: str | None = None  # only the steps that answer to this name

    def narrowed(self, step: str | None, start: float, end: float) -> "Flight":
        """The part between two times, from the first step of that name to the last.

        Raises InputError if there is nothing in it.
        """
        if not start < end:
            raise InputError(f"must lie before the end, and {start:g} s does not", key="start")
        first, last = self.log.span
        where = f"it runs from {first:.1f} to {last:.1f} s"
        if step is not None:
            named = [each for each in self.steps if each.answers_to(step)]
            if not named:
                names = {printable(each.title if "#" in step else each.name) for each in self.steps}
                hint = suggest(step, names) if names else "it has no steps"
                raise InputError(f"has no step '{printable(step)}'; {hint}", self.log.path)
            where = f"{printable(step)} runs from {named[0].start:.1f} to {named[-1].end:.1f} s"
            named = [each for each in named if each.end > start and each.start < end]
            first, last = (named[0].start, named[-1].end) if named else (math.inf, -math.inf)
        if start > last or end <= first:
            raise InputError(f"holds nothing at those times; {where}", self.log.path)
        if step is not None:
            start, end = max(start, first), min(end, last)
        return Flight(self.log, start, end, step)

    @property
    def title(self) -> str:
        return str((self.log.mission or {}).get("name") or self.log.path.stem)

    @property
    def is_whole(self) -> bool:
        return (self.start, self.end) == (-math.inf, math.inf)

    @property
    def is_px4(self) -> bool:
        return self.log.format_version is None

    @cached_property
    def summary(self) -> Summary:
        summary = summarize_part(self.log, self.start, self.end)
        if self.step is None:
            return summary
        titles = {step.title for step in self.chosen_steps}
        return replace(summary, steps=tuple(each for each in summary.steps if each.title in titles))

    @cached_property
    def scene(self) -> Scene:
        return scene_of(self.log)

    @cached_property
    def events(self) -> list[Event]:
        return events_of(self.log["/event"])

    @cached_property
    def steps(self) -> list[Step]:
        """Of the whole log."""
        return phases_of(self.events, self.log.span[1])

    @cached_property
    def chosen_steps(self) -> list[Step]:
        """Those that are looked at, cut to that part."""
        return [
            replace(each, start=max(each.start, self.start), end=min(each.end, self.end))
            for each in self.steps
            if each.end > self.start and each.start < self.end
            if self.step is None or each.answers_to(self.step)
        ]

    @cached_property
    def state(self) -> Topic:
        """The truth where there is one, and the estimate otherwise."""
        return self.log["/truth"] or self.log["/estimate"]

    @cached_property
    def track(self) -> Topic:
        return track_of(self.state, self.log["/reference"]).between(self.span[0], self.end)

    @cached_property
    def moment(self) -> tuple[float, float] | None:
        """The boldest manoeuvre."""
        return boldest_moment(self.track)

    @cached_property
    def armed(self) -> float:
        """When it was armed, or else when the log starts."""
        return next((event.time for event in self.events if event.kind == "arm"), self.log.span[0])

    @cached_property
    def span(self) -> tuple[float, float]:
        """What is shown: unless it was chosen, from just before arming to the end of the log."""
        first, last = self.log.span
        start = self.armed - _BEFORE_ARMING
        start = self.start if self.start > -math.inf or start >= self.end else start
        return max(first, start), min(last, self.end)

    def is_armed(self, time: Array) -> NDArray[np.bool_]:
        """A log that says nothing of arming counts as armed throughout."""
        if "armed" in self.log["/status"]:
            return self._status("armed", time)
        marks = [each for each in self.events if each.kind in ("arm", "disarm")]
        states = [not marks or marks[0].kind == "disarm", *(each.kind == "arm" for each in marks)]
        return np.array(states)[np.searchsorted([each.time for each in marks], time, side="right")]

    def is_flying(self, time: Array) -> NDArray[np.bool_]:
        """Armed, and not known to be on the ground."""
        return self.is_armed(time) & ~self._status("landed", time)

    def _status(self, flag: str, time: Array) -> NDArray[np.bool_]:
        """The autopilot's last word on it; before its first, that one."""
        status = self.log["/status"]
        if not len(status):
            return np.zeros(len(time), dtype=bool)
        return status[flag][(np.searchsorted(status.time, time, side="right") - 1).clip(0)]
