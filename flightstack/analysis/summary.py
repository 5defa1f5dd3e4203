"""Sums up a flight, reading its log once."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from flightstack.analysis.running_statistics import Durations, Motion, motion_samples
from flightstack.analysis.scorecard import SolverSummary, StepSummary, Summary, TickSummary
from flightstack.analysis.timeline import Event, Step, events_of, steps_of
from flightstack.errors import InputError
from flightstack.log import Log, Topic
from flightstack.log.reader import OVERLAP, LogScan

__all__ = ["LATE_TICK", "StepSummary", "Summary", "summarize"]

LATE_TICK = 0.015  # s, from one tick to the next: half a period late

_TOPICS = ("/truth", "/estimate", "/reference", "/solver", "/tick", "/event")


def summarize(log: str | Path | Log, *, truth: str | Path | None = None) -> Summary:
    """Sum up a flight. Given a path, it reads the file once, in constant memory.

    `truth` is the log of the `flightstack sitl` that was flown against. Its `/truth` is then what
    the flight is scored on, with the two clocks aligned by their origins.
    """
    if isinstance(log, Log) and truth is None:
        scorer = _Scorer()
        scorer.add(log.topics, -math.inf, math.inf)
        return scorer.summary(log, *log.span)
    scan = LogScan(log.path if isinstance(log, Log) else log, _TOPICS)
    simulator = None if truth is None else LogScan(truth, ("/truth", "/event"))
    scorer = _Scorer()
    first = None
    for start, end, window in scan.windows():
        first = start if first is None else first
        if simulator is not None:
            lead = _origin(scan.log) - _origin(simulator.log)
            seen = simulator.between(start - OVERLAP + lead, end + OVERLAP + lead)
            window["/truth"] = seen.get("/truth", Topic()).shifted(-lead)
            events = seen.get("/event", Topic()).between(start + lead, end + lead)
            scorer.touchdowns += [each for each in events_of(events) if each.kind == "touchdown"]
        scorer.add(window, start, end)
    if truth is not None and scorer.source != "truth":
        raise InputError(f"has no /truth from the time of {scan.log.path}", truth)
    return scorer.summary(scan.log, first or 0.0, max(scan.latest, 0.0))


class _Scorer:
    """Takes a flight in, one window after another."""

    def __init__(self) -> None:
        self.source = "estimate"
        self.touchdowns: list[Event] = []
        self._marks: list[Event] = []
        self._whole = Motion()
        self._steps: dict[int, Motion] = defaultdict(Motion)
        self._solve_times, self._periods, self._work = Durations(), Durations(), Durations()
        self._solves = self._converged = self._ticks = self._late = 0
        self._iterations = 0.0

    def add(self, window: Mapping[str, Topic], start: float, end: float) -> None:
        def inside(topic: str) -> Topic:
            return window.get(topic, Topic()).between(start, end)

        events = events_of(inside("/event"))
        self._marks += [each for each in events if each.kind in ("step", "mission", "outcome")]
        self.touchdowns += [each for each in events if each.kind == "touchdown"]
        if len(inside("/truth")):
            self.source = "truth"
        state = window.get(f"/{self.source}", Topic())
        samples = motion_samples(state, window.get("/reference", Topic())).between(start, end)
        self._whole.add(samples)
        for index, step in enumerate(steps_of(self._marks)):
            if step.end > start:
                self._steps[index].add(samples.between(step.start, step.end))

        solves, ticks = inside("/solver"), inside("/tick")
        self._solves += len(solves)
        self._converged += int((solves.text("status") == "converged").sum())
        self._iterations += float(np.nansum(solves.numbers("iterations")))
        self._solve_times.add(solves.numbers("seconds"))
        self._ticks += len(ticks)
        self._late += int((ticks.numbers("period") > LATE_TICK).sum())
        self._periods.add(ticks.numbers("period"))
        self._work.add(ticks.numbers("seconds"))

    def summary(self, log: Log, first: float, last: float) -> Summary:
        outcomes = [each for each in self._marks if each.kind == "outcome"]
        name = (log.mission or {}).get("name")
        speeds = [each.speed for each in self.touchdowns if math.isfinite(each.speed)]
        return Summary(
            log=str(log.path),
            mission=None if name is None else str(name),
            outcome=outcomes[-1].name if outcomes else "unknown",
            reason=outcomes[-1].detail if outcomes else "",
            complete=log.complete,
            duration=last - first,
            scored_on=self.source,
            steps=tuple(
                _step_summary(step, self._steps[index])
                for index, step in enumerate(steps_of(self._marks, last))
            ),
            solver=self._solver_summary() if self._solves else None,
            ticks=self._tick_summary() if self._ticks else None,
            space_lower=tuple(self._whole.lower.tolist()),
            space_upper=tuple(self._whole.upper.tolist()),
            touchdown_speed=max(speeds, default=math.nan),
        )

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
        return TickSummary(
            ticks=self._ticks,
            late=self._late,
            period_median=self._periods.percentile(50),
            period_p99=self._periods.percentile(99),
            period_max=self._periods.longest,
            seconds_median=self._work.percentile(50),
            seconds_p99=self._work.percentile(99),
        )


def _step_summary(step: Step, motion: Motion) -> StepSummary:
    turned = np.degrees(motion.turned if math.isfinite(motion.tilt_max) else [math.nan] * 3)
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
        rate_max=motion.rate_max,
    )


def _origin(log: Log) -> float:
    if log.clock_origin is None:
        raise InputError("has no clock origin, so it cannot be aligned with another log", log.path)
    return log.clock_origin
