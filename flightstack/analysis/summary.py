"""Sums up a flight, reading its log once."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from flightstack.analysis import signals
from flightstack.analysis.margins import clearances, passages
from flightstack.analysis.running_statistics import Durations, Motion, motion_samples
from flightstack.analysis.scorecard import (
    RaceSummary,
    SolverSummary,
    StepSummary,
    Summary,
    TickSummary,
)
from flightstack.analysis.timeline import Event, Step, events_of, live_steps, steps_of
from flightstack.errors import InputError
from flightstack.log import Log, Topic
from flightstack.log.contents import join
from flightstack.log.reader import OVERLAP, LogScan
from flightstack.log.scene import Scene, flown_steps, gates_of

__all__ = ["LATE_TICK", "StepSummary", "Summary", "summarize"]

LATE_TICK = 0.015  # s, from one tick to the next: half a period late

_TOPICS = ("/truth", "/estimate", "/reference", "/solver", "/tick", "/body", "/event")
_CONTACT_HEIGHT = 0.03  # m, which allows for the give of the legs


def summarize(log: str | Path | Log, *, truth: str | Path | None = None) -> Summary:
    """Sum up a flight. Given a path, it reads the file once, in constant memory.

    `truth` is the log of the `flightstack sitl` that was flown against. Its `/truth` is then what
    the flight is scored on, with the two clocks aligned by their origins.
    """
    if isinstance(log, Log) and truth is None:
        return summarize_part(log, -math.inf, math.inf)
    scan = LogScan(log.path if isinstance(log, Log) else log, _TOPICS)
    simulator = None if truth is None else LogScan(truth, ("/truth", "/event"))
    scorer = _Scorer(scan.log)
    first = None
    for start, end, window in scan.windows():
        first = start if first is None else first
        if simulator is not None:
            lead = _origin(scan.log) - _origin(simulator.log)
            seen = simulator.between(start - OVERLAP + lead, end + OVERLAP + lead)
            window["/truth"] = seen.get("/truth", Topic()).shifted(-lead)
            events = seen.get("/event", Topic()).shifted(-lead).between(start, end)
            scorer.touchdowns += [each for each in events_of(events) if each.kind == "touchdown"]
        scorer.add(window, start, end)
    if truth is not None and scorer.source != "truth":
        raise InputError(f"has no /truth from the time of {scan.log.path}", truth)
    return scorer.summary(first or 0.0, max(scan.latest, 0.0))


def summarize_part(log: Log, start: float, end: float) -> Summary:
    """The figures of the time from `start` to `end`. Steps are cut to it; the outcome stays."""
    scorer = _Scorer(log)
    scorer.add(log.topics, start, end)
    scorer.marks = _marks(events_of(log["/event"]))
    first, last = log.span
    return scorer.summary(max(first, start), min(last, end))


class _Scorer:
    """Takes a flight in, one window after another."""

    def __init__(self, log: Log) -> None:
        self.source = "estimate"
        self.touchdowns: list[Event] = []
        self.marks: list[Event] = []
        self._log = log
        self._whole = Motion()
        self._steps: dict[int, Motion] = defaultdict(Motion)
        self._held: dict[int, list[Topic]] = defaultdict(list)  # of steps that are judged whole
        self._clearance = (math.inf, math.nan)  # m, and when
        self._solve_times, self._periods, self._work = Durations(), Durations(), Durations()
        self._solves = self._converged = self._ticks = self._late = 0
        self._iterations = 0.0

    def add(self, window: Mapping[str, Topic], start: float, end: float) -> None:
        def inside(topic: str) -> Topic:
            return window.get(topic, Topic()).between(start, end)

        events = window.get("/event", Topic())
        self.marks += _marks(events_of(events.between(start if self.marks else -math.inf, end)))
        self.touchdowns += [
            each for each in events_of(inside("/event")) if each.kind == "touchdown"
        ]
        if len(inside("/truth")):
            self.source = "truth"
        state = window.get(f"/{self.source}", Topic())
        samples = motion_samples(state, window.get("/reference", Topic())).between(start, end)
        self._whole.add(samples)
        for index, step in enumerate(steps_of(self.marks)):
            if step.end > start:
                part = samples.between(step.start, step.end)
                self._steps[index].add(part)
                if step.do in ("land", "race"):
                    self._held[index].append(part)
        scene = Scene.of(self._log.mission, self._log.rig, live_steps(self.marks))
        gaps = clearances(inside(f"/{self.source}"), window.get("/body", Topic()), scene)
        if (least := signals.least(gaps)) < self._clearance[0]:
            self._clearance = (least, float(samples.time[np.nanargmin(gaps)]))

        solves, ticks = inside("/solver"), inside("/tick")
        self._solves += len(solves)
        self._converged += int((solves.text("status") == "converged").sum())
        self._iterations += float(np.nansum(solves.numbers("iterations")))
        self._solve_times.add(solves.numbers("seconds"))
        self._ticks += len(ticks)
        self._late += int((ticks.numbers("period") > LATE_TICK).sum())
        self._periods.add(ticks.numbers("period"))
        self._work.add(ticks.numbers("seconds"))

    def summary(self, first: float, last: float) -> Summary:
        log = self._log
        outcomes = [each for each in self.marks if each.kind == "outcome"]
        name = (log.mission or {}).get("name")
        speeds = [each.speed for each in self.touchdowns if math.isfinite(each.speed)]
        steps = {
            index: replace(step, start=max(step.start, first), end=min(step.end, last))
            for index, step in enumerate(steps_of(self.marks))
            if (step.end > first and step.start < last) or first <= step.start == step.end
        }
        return Summary(
            log=str(log.path),
            mission=None if name is None else str(name),
            outcome=outcomes[-1].name if outcomes else "unknown",
            reason=outcomes[-1].detail if outcomes else "",
            complete=log.complete,
            duration=last - first,
            scored_on=self.source,
            steps=tuple(self._step_summary(*each) for each in steps.items()),
            solver=self._solver_summary() if self._solves else None,
            ticks=self._tick_summary() if self._ticks else None,
            space_lower=tuple(self._whole.lower.tolist()),
            space_upper=tuple(self._whole.upper.tolist()),
            touchdown_speed=max(speeds, default=math.nan),
            clearance_min=self._clearance[0] if math.isfinite(self._clearance[0]) else math.nan,
            clearance_time=self._clearance[1],
            races=tuple(
                self._race_summary(*each) for each in steps.items() if each[1].do == "race"
            ),
        )

    def _step_summary(self, index: int, step: Step) -> StepSummary:
        motion = self._steps[index]
        turned = np.degrees(motion.turned if math.isfinite(motion.tilt_max) else [math.nan] * 3)
        rate_max = motion.rate_max
        if step.do == "land" and len(samples := join(self._held[index])):
            rate_max = signals.peak(samples["rate"][samples.time < self._contact(samples)])
        return StepSummary(
            name=step.name,
            start=step.start,
            end=step.end,
            position_rmse=motion.error_rms,
            position_error_max=motion.error_max,
            rotation_deg=float(np.linalg.norm(turned)),
            body_rotation_deg=tuple(turned.tolist()),
            tilt_max_deg=math.degrees(motion.tilt_max),
            speed_max=motion.speed_max,
            rate_max=rate_max,
            do=step.do,
            title=step.title,
        )

    def _contact(self, landing: Topic) -> float:
        """When a landing met the floor: as the simulator says, or on nearing its lowest point."""
        if self.source == "truth":
            times = (each.time for each in self.touchdowns if each.time >= landing.time[0])
            return min(times, default=math.inf)
        height = landing["position"][:, 2]
        low = landing.time[height <= signals.least(height) + _CONTACT_HEIGHT]
        return float(min(low, default=math.inf))

    def _race_summary(self, index: int, step: Step) -> RaceSummary:
        log = self._log
        place = [place for place, mark in enumerate(self.marks) if mark.kind == "step"][index]
        mark, *later = self.marks[place : place + 2]
        written = flown_steps(log.mission)
        table = mark.table or (written[int(mark.index)] if 0 <= mark.index < len(written) else None)
        finished = any(each.kind == "step" or each.name == "end" for each in later)
        whole = finished and (step.start, step.end) == (mark.time, later[0].time)
        radius = Scene.of(None, log.rig).radius
        track, end = join(self._held[index]), step.end
        if mark.definition:  # in a live flight, the wait for the next command follows
            wanted = track.numbers("reference", 3)
            resting = track.time[signals.norm(wanted - wanted[-1:]) < 1e-9]
            resting = resting[resting > 0.5 * (step.start + end)]  # it may finish where it began
            end = float(resting[0]) if len(resting) > 1 else end
        gates = passages(gates_of(table), track, radius)
        return RaceSummary(step.title, end - step.start if whole else math.nan, gates)

    def _solver_summary(self) -> SolverSummary:
        return SolverSummary(
            solves=self._solves,
            converged_share=self._converged / self._solves,
            iterations_mean=self._iterations / self._solves,
            seconds_median=self._solve_times.percentile(50),
            seconds_p99=self._solve_times.percentile(99),
            seconds_max=self._solve_times.longest,
        )

    def _tick_summary(self) -> TickSummary:
        in_lockstep = self.source == "truth" and self._log.clock_origin is None
        return TickSummary(
            ticks=self._ticks,
            late=self._late,
            period_median=self._periods.percentile(50),
            period_p99=self._periods.percentile(99),
            period_max=self._periods.longest,
            seconds_median=self._work.percentile(50),
            seconds_p99=self._work.percentile(99),
            clock="simulated" if in_lockstep else "wall",
        )


def _marks(events: list[Event]) -> list[Event]:
    return [each for each in events if each.kind in ("step", "mission", "outcome")]


def _origin(log: Log) -> float:
    if log.clock_origin is None:
        raise InputError("has no clock origin, so it cannot be aligned with another log", log.path)
    return log.clock_origin
