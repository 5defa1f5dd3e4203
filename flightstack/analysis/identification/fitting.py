"""Least squares with honest uncertainties."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from flightstack.arrays import Array

_BLOCK = 0.5  # s, over which residuals may be correlated
_OUTLIER = 5.0  # deviations, beyond which a sample is a knock or a glitch


@dataclass(frozen=True)
class Unknown:
    start: float  # what the airframe file says
    spread: float  # how far off that could plausibly be: a weak prior
    low: float = -math.inf
    high: float = math.inf
    tolerance: float = math.inf  # the largest deviation at which a fit is worth using


@dataclass(frozen=True)
class Estimate:
    value: float
    deviation: float  # one standard deviation
    before: float  # what the flight was flown with
    determined: bool  # if not, the flight cannot tell, and `value` means little

    @property
    def best(self) -> float:
        return self.value if self.determined else self.before


@dataclass(frozen=True)
class Fit:
    estimates: dict[str, Estimate]
    time: Array
    measured: Array
    modelled: Array
    before: Array  # what the model gave with the values that the flight was flown with

    @property
    def explained(self) -> float:
        """The share of the measurement's variance that the model accounts for."""
        return float(1.0 - np.var(self.measured - self.modelled) / (np.var(self.measured) + 1e-12))


def fit(
    model: Callable[..., Array], unknowns: Mapping[str, Unknown], time: Array, measured: Array
) -> Fit:
    """Fit `model(**values)` to `measured`.

    The prior only keeps what the data cannot tell from wandering off. The deviations are marginal,
    and they allow for residuals that are correlated in time, as those of a wrong model are.
    """
    start, spread, low, high = np.array(
        [(each.start, each.spread, each.low, each.high) for each in unknowns.values()]
    ).T

    def predict(scaled: Array) -> Array:
        values = dict(zip(unknowns, (start + spread * scaled).tolist(), strict=True))
        return np.nan_to_num(model(**values), nan=1e6).clip(-1e6, 1e6)  # a trial may be unstable

    def residuals(scaled: Array, weights: Array) -> Array:
        return np.append(weights * (predict(scaled) - measured), scaled)

    bounds = ((low - start) / spread, (high - start) / spread)
    scaled = np.zeros(len(start)).clip(bounds[0] + 1e-3, bounds[1] - 1e-3)
    before = predict(scaled)
    for _ in range(3):  # each round learns the noise and the outliers from the last
        error = np.abs(predict(scaled) - measured)
        noise = max(1.4826 * float(np.median(error)), 1e-6)
        weights = np.minimum(1.0, _OUTLIER * noise / np.maximum(error, 1e-12)) / noise
        solution = least_squares(
            residuals, scaled, bounds=bounds, args=(weights,), ftol=1e-6, max_nfev=30
        )
        scaled = solution.x

    deviations = spread * _deviations(solution.jac, solution.fun, time)
    values = start + spread * scaled
    estimates = {
        name: Estimate(value, deviation, each.start, deviation <= each.tolerance)
        for (name, each), value, deviation in zip(
            unknowns.items(), values.tolist(), deviations.tolist(), strict=True
        )
    }
    return Fit(estimates, time, measured, predict(scaled), before)


def _deviations(jacobian: Array, residuals: Array, time: Array) -> Array:
    """The larger of the classical estimate and the sandwich estimate over blocks of time."""
    classical = np.linalg.inv(jacobian.T @ jacobian)
    count = len(time)
    firsts = np.unique((time - time[0]) // _BLOCK, return_index=True)[1]
    scores = np.add.reduceat(jacobian[:count] * residuals[:count, None], firsts)
    freedom = max(len(firsts) - jacobian.shape[1], 1)
    sandwich = classical @ (scores.T @ scores) @ classical * len(firsts) / freedom
    return np.sqrt(np.maximum(np.diag(classical), np.diag(sandwich)))
