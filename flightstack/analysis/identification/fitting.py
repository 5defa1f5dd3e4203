"""Least squares with honest uncertainties, for signals whose noise is far from white."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, stats

from flightstack.arrays import Array

# Hz. Fed-back noise cancels only over all the frequencies that the vehicle answers to.
_BAND = 20.0
_RATE = 50.0  # Hz, of the whitened samples
_SMOOTHING = 0.25  # Hz, and share of the frequency, over which the noise's spectrum is averaged
_BLOCK = 1.0  # s, over which whitened residuals may still be correlated
_OUTLIER = 1.5  # times the usual residual, beyond which a stretch of the flight counts for less
_DIFFERENCE = 1e-5  # of an unknown's spread
_ITERATIONS = 15
_SETTLED = 1.0  # the fall of χ² at which the fit ends


@dataclass(frozen=True)
class Unknown:
    start: float  # what the airframe file says
    spread: float  # how far off that could plausibly be: a weak prior
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Posterior:
    """What a flight says of the unknowns together, as a normal distribution."""

    names: tuple[str, ...]
    mean: Array
    covariance: Array

    def __getitem__(self, name: str) -> float:
        return float(self.mean[self.names.index(name)])

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self.names, self.mean.tolist(), strict=True))

    def deviation(self, name: str) -> float:
        return self.deviation_of({name: 1.0})

    def deviation_of(self, weights: Mapping[str, float]) -> float:
        """Of a weighted sum of unknowns."""
        row = np.array([weights.get(name, 0.0) for name in self.names])
        return math.sqrt(max(row @ self.covariance @ row, 0.0))

    def given(self, name: str, value: float) -> "Posterior":
        """The others, if this one is known."""
        column = self.covariance[:, self.names.index(name)]
        gain = column / column[self.names.index(name)]
        return replace(
            self,
            mean=self.mean + gain * (value - self[name]),
            covariance=self.covariance - np.outer(gain, column),
        )


class Band:
    """Signals (n, k), faded by `taper` where they are unusable, as spectra up to `_BAND`."""

    def __init__(self, taper: Array, step: float) -> None:
        self._taper, self._decimation = taper[:, None], round(1.0 / (_RATE * step))
        self._count = fft.next_fast_len(len(taper) // self._decimation + round(_RATE), real=True)
        frequency = fft.rfftfreq(self._count, 1.0 / _RATE)
        self.frequency = frequency[frequency <= _BAND]
        self.presence = self.signal(self.spectrum(np.ones_like(self._taper)))[:, 0].clip(0.0, 1.0)

    def spectrum(self, values: Array) -> Array:
        whole = fft.rfft(self._taper * values, self._count * self._decimation, axis=0)
        return np.asarray(whole[: len(self.frequency)] / self._decimation)

    def signal(self, spectrum: Array) -> Array:
        """At `_RATE`."""
        return np.asarray(fft.irfft(spectrum, self._count, axis=0))

    def whitening(self, residual: Array) -> Array:
        """The factors on a spectrum that make this residual white, with unit variance."""
        frequency = self.frequency
        width = _SMOOTHING * (1.0 + frequency[:, None]) / 2.0
        kernel = np.exp(-0.5 * ((frequency - frequency[:, None]) / width) ** 2)
        power = kernel @ np.abs(residual) ** 2 / kernel.sum(axis=1, keepdims=True)
        return np.asarray(np.sqrt((self.presence**2).sum() / (power + 1e-18)))


def fit(
    model: Callable[[Mapping[str, float]], Array],
    unknowns: Mapping[str, Unknown],
    measured: Array,
    band: Band,
    guess: Mapping[str, float] | None = None,
) -> Posterior:
    """Fit `model(values)` to `measured` by Gauss–Newton steps, from `guess` where it has a value.

    Each step learns the noise's spectrum from the last one's residual. So a frequency counts as
    much as it is clean, and noise that the controller has fed back does not pass for a response.
    The prior only keeps what the data cannot tell from wandering off.
    """
    start, spread, low, high = np.array(
        [(each.start, each.spread, each.low, each.high) for each in unknowns.values()]
    ).T

    def error(scaled: Array) -> Array:
        values = dict(zip(unknowns, (start + spread * scaled).tolist(), strict=True))
        return band.spectrum(np.nan_to_num(model(values) - measured, nan=1e6))

    first = np.array([(guess or {}).get(name, each.start) for name, each in unknowns.items()])
    scaled, prior = (first - start) / spread, np.eye(len(start))
    residual = error(scaled)
    for _ in range(_ITERATIONS):
        weigh = _weighing(band, residual)
        slopes = ((error(scaled + _DIFFERENCE * each) - residual) / _DIFFERENCE for each in prior)
        jacobian, white = np.stack([weigh(each) for each in slopes], axis=-1), weigh(residual)
        rows = jacobian.reshape(-1, len(start))
        classical = np.linalg.inv(rows.T @ rows + prior).astype(float)
        step = -classical @ (rows.T @ white.ravel() + scaled)
        cost, fall = _chi_squared(white, scaled), 0.0
        for share in (1.0, 0.4, 0.1, 0.02):
            trial = (scaled + share * step).clip((low - start) / spread, (high - start) / spread)
            trial_residual = error(trial)
            if (fall := cost - _chi_squared(weigh(trial_residual), trial)) > 0.0:
                scaled, residual = trial, trial_residual
                break
        if fall < _SETTLED:
            break
    covariance = _covariance(classical, jacobian, weigh(residual), band)
    return Posterior(
        tuple(unknowns), start + spread * scaled, covariance * np.outer(spread, spread)
    )


def _chi_squared(*parts: Array) -> float:
    return sum(float((part * part).sum()) for part in parts)


def _weighing(band: Band, residual: Array) -> Callable[[Array], Array]:
    """From a spectrum to whitened samples, in which a knock or a badly modelled spell is damped."""
    factors = band.whitening(residual)
    white = band.signal(factors * residual)
    level = np.sqrt(ndimage.gaussian_filter1d(white * white, 0.25 * _RATE, axis=0))
    usual = np.median(level[band.presence > 0.5 * band.presence.max()], axis=0)
    weights = np.minimum(1.0, _OUTLIER * usual / (level + 1e-12))
    weights *= np.sqrt((white * white).sum(axis=0) / (((weights * white) ** 2).sum(axis=0) + 1e-12))
    return lambda spectrum: weights * band.signal(factors * spectrum)


def _covariance(classical: Array, jacobian: Array, white: Array, band: Band) -> Array:
    """The classical estimate, widened in each direction in which blocks of time disagree more."""
    scores = np.einsum("nkj,nk->nj", jacobian, white)
    blocks = ndimage.uniform_filter1d(scores, round(_BLOCK * _RATE), axis=0, mode="wrap")
    sandwich = classical @ (_BLOCK * _RATE * blocks.T @ blocks) @ classical
    widening = np.sqrt(np.maximum(np.diag(sandwich) / np.diag(classical), 1.0))
    # The noise is itself estimated, from so many blocks.
    freedom = max(band.presence.sum() / (_BLOCK * _RATE), 2.0)
    widening *= stats.t.ppf(stats.norm.cdf(2.0), freedom) / 2.0
    return np.asarray(classical * np.outer(widening, widening))
