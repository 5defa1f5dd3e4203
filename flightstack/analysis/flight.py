"""A whole log, with what every part of a report needs worked out once."""

import math
from dataclasses import dataclass
from functools import cached_property

from flightstack.analysis.summary import Summary, summarize
from flightstack.analysis.timeline import Event, Step, events_of, phases_of
from flightstack.analysis.track import boldest_moment, track_of
from flightstack.log import Log, Topic

_BEFORE_ARMING = 1.0  # s that are shown of the wait on the ground


@dataclass(frozen=True)
class Flight:
    log: Log

    @cached_property
    def summary(self) -> Summary:
        return summarize(self.log)

    @cached_property
    def events(self) -> list[Event]:
        return events_of(self.log["/event"])

    @cached_property
    def steps(self) -> list[Step]:
        return phases_of(self.events, self.log.span[1])

    @cached_property
    def state(self) -> Topic:
        """The truth where there is one, and the estimate otherwise."""
        return self.log["/truth"] or self.log["/estimate"]

    @cached_property
    def track(self) -> Topic:
        return track_of(self.state, self.log["/reference"]).between(self.span[0], math.inf)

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
        """From just before arming to the end of the log."""
        first, last = self.log.span
        return max(first, self.armed - _BEFORE_ARMING), last
