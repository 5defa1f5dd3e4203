"""Running figures over a flight, in memory that does not grow with its length."""

import math

import numpy as np

from flightstack.analysis import signals
from flightstack.analysis.track import track_of
from flightstack.arrays import Array
from flightstack.log import Topic


class Durations:
    """Percentiles of times from 0.1 µs to 100 s, to 0.1%, from a histogram."""

    _SMALLEST, _RATIO, _BINS = 1e-7, 1.002, 10_400

    def __init__(self) -> None:
        self._counts = np.zeros(self._BINS, dtype=np.int64)
        self.longest = math.nan

    def add(self, seconds: Array) -> None:
        seconds = seconds[np.isfinite(seconds)]
        bins = np.log(np.maximum(seconds / self._SMALLEST, 1.0)) / math.log(self._RATIO)
        self._counts += np.bincount(
            np.minimum(bins.round().astype(int), self._BINS - 1), minlength=self._BINS
        )
        self.longest = signals.peak(np.append(seconds, self.longest))

    def percentile(self, percent: float) -> float:
        below = np.cumsum(self._counts)
        if not below[-1]:
            return math.nan
        position = int(np.searchsorted(below, below[-1] * percent / 100.0))
        return min(self._SMALLEST * self._RATIO**position, self.longest)


class Motion:
    """What the vehicle did during one stretch of a flight."""

    def __init__(self) -> None:
        self._squared_error, self._scored = 0.0, 0
        self.turned = np.zeros(3)  # rad, as `signals.net_turns` counts them
        self.lower, self.upper = np.full(3, math.nan), np.full(3, math.nan)
        self.error_max = self.speed_max = self.rate_max = self.tilt_max = math.nan

    @property
    def error_rms(self) -> float:
        return math.sqrt(self._squared_error / self._scored) if self._scored else math.nan

    def add(self, samples: Topic) -> None:
        """Take in a stretch of what `motion_samples` returns."""
        if not len(samples):
            return
        error = samples["error"][np.isfinite(samples["error"])]
        self._squared_error += float(error @ error)
        self._scored += len(error)
        self.turned += np.nansum(samples["turn"], axis=0)
        self.lower = np.fmin(self.lower, np.fmin.reduce(samples["position"]))
        self.upper = np.fmax(self.upper, np.fmax.reduce(samples["position"]))
        self.error_max = signals.peak(np.append(error, self.error_max))
        self.speed_max = signals.peak(np.append(samples["speed"], self.speed_max))
        self.rate_max = signals.peak(np.append(samples["rate"], self.rate_max))
        self.tilt_max = signals.peak(np.append(samples["tilt"], self.tilt_max))


def motion_samples(state: Topic, reference: Topic) -> Topic:
    """The track, with `speed`, the `turn` to the next sample, and `rate` while in the air."""
    track = track_of(state, reference)
    grounded = state.numbers("on_ground") == 1.0
    fields = {
        "speed": signals.norm(track["velocity"]),
        "rate": np.where(grounded, math.nan, signals.norm(track["body_rates"])),
        "turn": signals.net_turns(signals.rotations(track)),
    }
    return Topic(track.time, {**track.fields, **fields})
