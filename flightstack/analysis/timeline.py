"""A flight's events, and the steps that they mark out."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import orjson

from flightstack.formatting import printable
from flightstack.log import Topic

_AEROBATIC = ("flip", "power_loop", "barrel_roll", "keyframes", "race")


@dataclass(frozen=True)
class Event:
    time: float
    kind: str
    name: str
    detail: str
    do: str  # of a step; older logs have it as the name
    definition: str  # JSON, of a step of a live flight
    speed: float  # m/s, of a touchdown; else NaN
    index: float  # of a step in its mission; else NaN

    @property
    def line(self) -> str:
        words = (self.kind, "" if self.name in (self.kind, "message") else self.name, self.detail)
        return printable(f"{self.time:.2f} s {': '.join(filter(None, words))}")

    @property
    def table(self) -> Any:
        """The definition as plain data; None if there is none."""
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(self.definition)
        return None


@dataclass(frozen=True)
class Step:
    name: str  # its label, or else its `do`
    start: float
    end: float
    do: str = ""
    repetition: int = 0  # from 1, among the steps of its name; 0 if there is no other

    @property
    def title(self) -> str:
        """Unique within a flight: `flip#3` is the third of several."""
        return f"{self.name}#{self.repetition}" if self.repetition else self.name

    @property
    def is_aerobatic(self) -> bool:
        return self.do in _AEROBATIC

    def answers_to(self, name: str) -> bool:
        """Its title, its name, its `do`, or a label around it: `drill` for `drill.flip`."""
        mine = (self.title, f"{self.name}#{self.repetition or 1}", self.do)
        return name in mine or f".{name}." in f".{self.name}."


def events_of(topic: Topic) -> list[Event]:
    texts = map(topic.text, ("kind", "name", "detail", "do", "definition"))
    numbers = (topic.numbers(name).tolist() for name in ("speed", "index"))
    return [Event(*row) for row in zip(topic.time.tolist(), *texts, *numbers, strict=True)]


def live_steps(events: Sequence[Event]) -> list[Any]:
    """The definitions of the steps that were commanded in flight."""
    return [event.table for event in events if event.definition]


def steps_of(events: Sequence[Event], end_of_log: float = math.inf) -> list[Step]:
    """Each step lasts until the next, the mission's end, the outcome or the end of the log."""
    marks = [event for event in events if event.kind in ("step", "mission", "outcome")]
    ends = [*(mark.time for mark in marks[1:]), end_of_log]
    steps = [
        Step(mark.name.partition("#")[0], mark.time, end, mark.do or mark.name.partition("#")[0])
        for mark, end in zip(marks, ends, strict=False)
        if mark.kind == "step"
    ]
    totals, seen = Counter(step.name for step in steps), Counter[str]()
    for place, step in enumerate(steps):
        if totals[step.name] > 1:
            seen[step.name] += 1
            steps[place] = replace(step, repetition=seen[step.name])
    return steps


def phases_of(events: Sequence[Event], end_of_log: float) -> list[Step]:
    """The steps, and the recovery that follows if the mission was abandoned."""
    ends = [event.time for event in events if (event.kind, event.name) == ("mission", "abandoned")]
    return steps_of(events, end_of_log) + [
        Step("(recovery)", time, end_of_log, "recovery") for time in ends[:1]
    ]


def alarms_of(events: Sequence[Event]) -> list[float]:
    """The times at which a fault was injected or the guard changed its state."""
    return [event.time for event in events if event.kind in ("fault", "guard")]
