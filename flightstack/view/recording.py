"""What the viewer has of a flight, which may still be growing."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from flightstack.analysis.timeline import Event, Step, events_of, live_steps, phases_of
from flightstack.log import Topic
from flightstack.log.contents import join
from flightstack.log.scene import Scene

_PART_ROWS = 2000  # so that adding to a long flight does not copy it


class Recording:
    def __init__(self, mission: Any, rig: Any) -> None:
        self.mission, self._rig = mission, rig
        self.scene = Scene.of(mission, rig)
        self.events: list[Event] = []
        self.start, self.end = math.inf, -math.inf  # s, of the vehicle's states
        self._parts: dict[str, list[Topic]] = defaultdict(list)

    @property
    def state_topic(self) -> str:
        return "/truth" if self._parts["/truth"] else "/estimate"

    @property
    def steps(self) -> list[Step]:
        return phases_of(self.events, self.end)

    def extend(self, topics: Mapping[str, Topic]) -> None:
        for name, topic in topics.items():
            parts = self._parts[name]
            unfinished = [parts.pop()] if parts and len(parts[-1]) < _PART_ROWS else []
            if len(part := join([*unfinished, topic])):
                parts.append(part)
        if parts := self._parts[self.state_topic]:
            self.start, self.end = float(parts[0].time[0]), float(parts[-1].time[-1])
        if "/event" in topics:
            self.events = events_of(self.between("/event", -math.inf, math.inf))
            scene = Scene.of(self.mission, self._rig, live_steps(self.events))
            self.scene = scene if scene.gates != self.scene.gates else self.scene

    def between(self, topic: str, start: float, end: float) -> Topic:
        parts = (each for each in self._parts[topic] if each.time[-1] >= start)
        return join([each.between(start, end) for each in parts])
