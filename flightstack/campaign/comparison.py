"""Paired differences between controllers that flew the same draws."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from flightstack.arrays import Array
from flightstack.campaign.job import Run
from flightstack.campaign.statistics import CONFIDENCE

_QUANTILE = 0.5 + 0.5 * CONFIDENCE


@dataclass(frozen=True)
class Scores:
    """One controller's runs, by their numbers."""

    name: str
    completed: Array  # 1 or 0
    position_rmse: Array  # m, of the manoeuvres; NaN unless completed

    @classmethod
    def of(cls, name: str, runs: Iterable[Run], count: int) -> Self:
        completed, errors = np.zeros(count), np.full(count, math.nan)
        for run in runs:
            if 0 <= run.run < count and run.outcome == "completed":
                completed[run.run] = 1.0
                errors[run.run] = run.manoeuvre_error if run.steps else math.nan
        return cls(name, completed, errors)


def compare(baseline: Scores, other: Scores) -> dict[str, Any]:
    """Plain data. Each difference is the other's figure less the baseline's."""
    differences = other.position_rmse - baseline.position_rmse
    differences = differences[np.isfinite(differences)]
    gained = int((other.completed > baseline.completed).sum())
    lost = int((other.completed < baseline.completed).sum())
    return {
        "controller": other.name,
        "baseline": baseline.name,
        "pairs": len(differences),
        "better": int((differences < 0.0).sum()),
        "position_rmse_difference": _mean(differences),
        "completed_difference": _share(gained, lost, len(other.completed)),
        "only_controller_completed": gained,
        "only_baseline_completed": lost,
    }


def _mean(values: Array) -> dict[str, Any] | None:
    """With Student's interval, which takes two values."""
    count = len(values)
    if not count:
        return None
    mean, interval = float(values.mean()), None
    if count > 1:
        half = float(stdtrit(count - 1, _QUANTILE) * values.std(ddof=1)) / math.sqrt(count)
        interval = [mean - half, mean + half]
    return {"mean": mean, "interval": interval}


def _share(gained: int, lost: int, total: int) -> dict[str, Any]:
    """With Bonett and Price's interval, which keeps a width when no pair disagrees."""
    up, down = (gained + 1) / (total + 2), (lost + 1) / (total + 2)
    half = float(ndtri(_QUANTILE)) * math.sqrt((up + down - (up - down) ** 2) / (total + 2))
    interval = [max(up - down - half, -1.0), min(up - down + half, 1.0)]
    return {"mean": (gained - lost) / total, "interval": interval}
