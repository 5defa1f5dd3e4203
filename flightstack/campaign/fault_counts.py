"""Counts how the runs of `campaign --faults` ended."""

from collections import Counter, defaultdict
from typing import Any

from flightstack.campaign.job import Run


def is_unsafe(run: Run) -> bool:
    """Whether it ended in a way that no fault excuses."""
    ending = run.ending
    return ending is not None and (
        not ending.motors_off or ending.left_arena or ending.crash_kind == "other"
    )


class FaultCounts:
    def __init__(self) -> None:
        self._totals = {"unsafe": 0, "refused": 0, "motors_running": 0, "left_arena": 0}
        self._crashes: Counter[str] = Counter()
        self._outcomes: dict[str, Counter[str]] = defaultdict(Counter)
        self._cut_delays: dict[str, float] = {}

    def add(self, run: Run) -> None:
        for fault in run.faults:
            self._outcomes[fault["kind"]][run.outcome] += 1
        if (ending := run.ending) is None:
            self._totals["refused"] += 1
            return
        self._totals["unsafe"] += is_unsafe(run)
        self._totals["motors_running"] += not ending.motors_off
        self._totals["left_arena"] += ending.left_arena
        if (kind := ending.crash_kind) is not None:
            self._crashes[kind] += 1
            self._cut_delays[kind] = max(self._cut_delays.get(kind, 0.0), ending.cut_delay or 0.0)

    def report(self) -> dict[str, Any]:
        """Plain data. A run with two faults counts under both in `kinds`."""
        return self._totals | {
            "crashes": dict(sorted(self._crashes.items())),
            "cut_delay_max": dict(sorted(self._cut_delays.items())),
            "kinds": {kind: dict(self._outcomes[kind]) for kind in sorted(self._outcomes)},
        }
