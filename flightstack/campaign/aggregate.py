"""Sums a campaign up as its runs come in."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from flightstack.campaign.fault_counts import FaultCounts, is_unsafe
from flightstack.campaign.job import Job, Run
from flightstack.campaign.statistics import Attribution, Distribution, confidence_interval

OUTCOMES = ("completed", "aborted", "crashed")
_FAILURES_LISTED = 5
_FAILURES_MIN = 5  # to look for their cause


class Aggregate:
    """Errors are of completed runs only; space and touchdowns are of all."""

    def __init__(self, job: Job, runs: int) -> None:
        self.outcomes: Counter[str] = Counter()
        self._job = job
        self._seen = bytearray(runs)
        self._step_errors: dict[tuple[int, str], tuple[Distribution, Distribution]] = defaultdict(
            lambda: (Distribution(), Distribution())
        )
        self._errors, self._touchdowns = Distribution(), Distribution()
        self._error_causes, self._failure_causes = Attribution(), Attribution()
        self._lower, self._upper = np.full(3, math.inf), np.full(3, -math.inf)
        self._worst: tuple[float, int] | None = None  # error and run
        self._failures: list[Run] = []
        self._faults = None if job.fault_span is None else FaultCounts()

    def missing(self) -> Iterator[int]:
        return (run for run, seen in enumerate(self._seen) if not seen)

    def add(self, run: Run) -> None:
        """A run counts once, and only if it is among those asked for."""
        if not 0 <= run.run < len(self._seen) or self._seen[run.run]:
            return
        self._seen[run.run] = True
        self.outcomes[run.outcome] += 1
        if self._faults is not None:
            self._faults.add(run)
        self._failure_causes.add(run.parameters, float(run.outcome != "completed"))
        if run.space_lower and run.space_upper:
            self._lower = np.minimum(self._lower, run.space_lower)
            self._upper = np.maximum(self._upper, run.space_upper)
        if run.touchdown_speed is not None:
            self._touchdowns.add(run.touchdown_speed)
        if run.outcome != "completed":
            self._failures.append(run)
            self._failures.sort(
                key=lambda each: (not is_unsafe(each), each.outcome != "crashed", each.run)
            )
            del self._failures[_FAILURES_LISTED:]
        elif run.steps:
            for index, step in enumerate(run.steps, start=1):
                rmse, largest = self._step_errors[index, step.do]
                rmse.add(step.position_rmse)
                largest.add(step.position_error_max)
            error = run.manoeuvre_error
            self._errors.add(error)
            # The logarithm keeps one bad run from deciding the cause.
            self._error_causes.add(run.parameters, math.log(max(error, 1e-6)))
            self._worst = max(self._worst or (error, run.run), (error, run.run))

    def report(self) -> dict[str, Any]:
        """Plain data: what `--json` prints."""
        total, job = self.outcomes.total(), self._job
        failed = total - self.outcomes["completed"]
        failure_causes = self._failure_causes.causes() if failed >= _FAILURES_MIN else []
        space = {"lower": self._lower.tolist(), "upper": self._upper.tolist()}
        return {
            "mission": job.mission["name"],
            "seed": job.seed,
            **({"controller": job.controller.name} if job.controller else {}),
            **({"faults": self._faults.report()} if self._faults else {}),
            "runs": total,
            **{name: self.outcomes[name] for name in OUTCOMES},
            "intervals": {
                name: confidence_interval(self.outcomes[name], total) for name in OUTCOMES
            },
            "position_rmse": self._errors.percentiles(),
            "steps": [
                {
                    "step": index,
                    "do": do,
                    "position_rmse": rmse.percentiles(),
                    "position_error_max": largest.percentiles(),
                }
                for (index, do), (rmse, largest) in sorted(self._step_errors.items())
            ],
            "space": space if np.isfinite(self._lower).all() else None,
            "touchdown_speed": self._touchdowns.percentiles(),
            "error_causes": [asdict(cause) for cause in self._error_causes.causes()],
            "failure_causes": [asdict(cause) for cause in failure_causes],
            "worst": self._worst
            and {
                "run": self._worst[1],
                "position_rmse": self._worst[0],
                "replay": job.replay(self._worst[1]),
            },
            "failures": [
                each.model_dump(include={"run", "outcome", "reason"})
                | {"replay": job.replay(each.run)}
                for each in self._failures
            ],
        }
