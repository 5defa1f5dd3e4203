"""Statistics that take values one at a time and do not keep them."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, fdtrc

from flightstack.arrays import Array

CONFIDENCE = 0.95
_BIN = 1e-3  # relative width
_SMALLEST = 1e-9
_RUNS_MIN = 10  # to say anything of causes


def confidence_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval, which stays valid when nothing or everything failed."""
    tail = 0.5 * (1.0 - CONFIDENCE)
    return (
        float(betaincinv(count, total - count + 1, tail)) if count else 0.0,
        float(betaincinv(count + 1, total - count, 1.0 - tail)) if count < total else 1.0,
    )


class Distribution:
    """Percentiles of positive values to 0.1%, by nearest rank, from a logarithmic histogram."""

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self._largest = 0.0

    def add(self, value: float) -> None:
        self._bins[round(math.log(max(value, _SMALLEST)) / _BIN)] += 1
        self._largest = max(self._largest, value)

    def percentiles(self) -> dict[str, float] | None:
        if not self._bins:
            return None
        bins = sorted(self._bins)
        ranks = np.cumsum([self._bins[each] for each in bins])
        result = {}
        for percent in (50, 90, 99):
            value = math.exp(_BIN * bins[np.searchsorted(100 * ranks, percent * ranks[-1])])
            result[f"p{percent}"] = min(float(f"{value:.4g}"), self._largest)
        return result | {"max": self._largest}


@dataclass(frozen=True)
class Cause:
    parameter: str
    share: float  # of the variance, that this parameter alone explains
    worst_at: str  # "high", "low", "both ends" or "the middle" of its range
    significant: bool  # at 5%, allowing for the number of parameters tried


class Attribution:
    """Fits a parabola in each parameter alone, since error often grows on both sides of nominal."""

    def __init__(self) -> None:
        self._count = 0
        # For each parameter x and the result y, the sum of the outer products of (1, x, x², y).
        self._moments: dict[str, Array] = defaultdict(lambda: np.zeros((4, 4)))

    def add(self, parameters: Mapping[str, float], result: float) -> None:
        self._count += 1
        for name, value in parameters.items():
            row = np.array([1.0, value, value * value, result])
            self._moments[name] += row[:, None] * row

    def causes(self) -> list[Cause]:
        """Best first; none if there are too few runs or the result never varies."""
        if self._count < _RUNS_MIN:
            return []
        causes = []
        for name, moments in self._moments.items():
            count = moments[0, 0]
            total = moments[3, 3] - moments[0, 3] ** 2 / count
            if total <= 1e-12 * moments[3, 3]:
                continue
            fit = np.linalg.lstsq(moments[:3, :3], moments[:3, 3])[0]
            left = min(max((moments[3, 3] - fit @ moments[:3, 3]) / total, 1e-12), 1.0)
            chance = fdtrc(2, count - 3, (1.0 - left) / 2.0 / (left / (count - 3)))
            # Adjusted, because two coefficients explain a little of anything.
            share = max(1.0 - left * (count - 1) / (count - 3), 0.0)
            significant = bool(chance * len(self._moments) < 1.0 - CONFIDENCE)
            worst_at = _worst_at(fit.item(1), fit.item(2), math.sqrt(moments[1, 1] / count))
            causes.append(Cause(name, round(float(share), 4), worst_at, significant))
        return sorted(causes, key=lambda cause: (-cause.share, cause.parameter))


def _worst_at(slope: float, curvature: float, spread: float) -> str:
    if abs(slope) >= abs(curvature) * spread:
        return "high" if slope > 0.0 else "low"
    return "both ends" if curvature > 0.0 else "the middle"
