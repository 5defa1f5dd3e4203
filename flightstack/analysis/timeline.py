"""A flight's events, and the steps that they mark out."""

import math
from dataclasses import dataclass

from flightstack.log import Topic


@dataclass(frozen=True)
class Event:
    time: float
    kind: str
    name: str
    detail: str
    speed: float  # m/s, of a touchdown; else NaN


@dataclass(frozen=True)
class Step:
    name: str
    start: float
    end: float


def events_of(topic: Topic) -> list[Event]:
    columns = (topic.text("kind"), topic.text("name"), topic.text("detail"))
    rows = zip(topic.time.tolist(), *columns, topic.numbers("speed").tolist(), strict=True)
    return [Event(*row) for row in rows]


def steps_of(events: list[Event], end_of_log: float = math.inf) -> list[Step]:
    """Each step lasts until the next, the mission's end, the outcome or the end of the log."""
    marks = [event for event in events if event.kind in ("step", "mission", "outcome")]
    ends = [*(mark.time for mark in marks[1:]), end_of_log]
    return [
        Step(mark.name, mark.time, end)
        for mark, end in zip(marks, ends, strict=False)
        if mark.kind == "step"
    ]


def phases_of(events: list[Event], end_of_log: float) -> list[Step]:
    """The steps, and the recovery that follows if the mission was abandoned."""
    ends = [event.time for event in events if (event.kind, event.name) == ("mission", "abandoned")]
    return steps_of(events, end_of_log) + [
        Step("(recovery)", time, end_of_log) for time in ends[:1]
    ]


def alarms_of(events: list[Event]) -> list[float]:
    """The times at which a fault was injected or the guard changed its state."""
    return [event.time for event in events if event.kind in ("fault", "guard")]
