"""Smooth one-dimensional timing laws, and smoothing."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.reference.samples import periods

PEAK_SLOPE = 1.875  # of `smoothstep`


class Flowing(NamedTuple):
    """Which ends of a step are at speed. Joining it to its neighbours is left to `flow`."""

    entry: bool = False
    exit: bool = False


AT_REST = Flowing()


def smoothstep(progress: Array) -> Array:
    """From 0 to 1 as progress goes from 0 to 1, with two derivatives vanishing at both ends."""
    x = np.clip(progress, 0.0, 1.0)
    return x**3 * (10.0 + x * (6.0 * x - 15.0))


def smooth_ramp(time: Array, rise: float) -> Array:
    """The distance covered by a speed that goes from 0 to 1 in `rise` seconds and stays there."""
    if rise == 0.0:
        return np.maximum(time, 0.0)
    x = np.clip(time / rise, 0.0, 1.0)
    return rise * x**4 * (2.5 + x * (x - 3.0)) + np.maximum(time - rise, 0.0)


def sample_times(length: int) -> Array:
    """s, of the samples that begin and end `length` control periods."""
    return np.arange(length + 1.0) * CONTROL_PERIOD


@dataclass(frozen=True)
class Cruise:
    """Over `distance`: speed up for `rise` seconds, hold `speed`, and slow down for `fall`."""

    distance: float
    speed: float
    rise: float
    fall: float

    @staticmethod
    def within(
        distance: float, speed: float, acceleration: float, rise: float, flowing: Flowing = AT_REST
    ) -> "Cruise":
        """The quickest cruise within a speed, an acceleration and a shortest rise time."""
        distance = max(distance, 1e-9)
        room = distance * (2.0 if any(flowing) else 1.0)
        speed = min(speed, math.sqrt(room * acceleration / PEAK_SLOPE), room / rise)
        ramp = max(rise, PEAK_SLOPE * speed / acceleration)
        return Cruise(distance, speed, *(0.0 if at_speed else ramp for at_speed in flowing))

    @property
    def duration(self) -> float:
        return self.distance / self.speed + 0.5 * (self.rise + self.fall)

    def lasting(self, length: int) -> "Cruise":
        """Slowed to take exactly this many control periods."""
        factor = length * CONTROL_PERIOD / self.duration
        return replace(
            self, speed=self.speed / factor, rise=self.rise * factor, fall=self.fall * factor
        )

    def share(self, time: Array) -> Array:
        """How much of the distance is covered, from 0 to 1."""
        time = np.clip(time, 0.0, self.duration)
        braking = smooth_ramp(time - (self.duration - self.fall), self.fall)
        return (smooth_ramp(time, self.rise) - braking) * (self.speed / self.distance)


def blur(points: Array, width: float) -> Array:
    """Gaussian smoothing down the rows, `width` seconds being one standard deviation.

    The first and last rows stay where they are, and a steady motion through them stays steady.
    """
    reach = periods(5.0 * width)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * CONTROL_PERIOD / width) ** 2)
    padded = np.pad(points, ((reach, reach), (0, 0)), mode="reflect", reflect_type="odd")
    return np.column_stack([np.convolve(each, kernel / kernel.sum(), "valid") for each in padded.T])


def blur_keeping_curves(points: Array, width: float) -> Array:
    """Smoothing what a first pass removed, and adding it back, keeps curves from shrinking."""
    smooth = blur(points, width)
    return smooth + blur(points - smooth, width)


def held(points: Array, seconds: float, flowing: Flowing = AT_REST) -> Array:
    """With each end that is at rest held for this long."""
    before, after = (0 if at_speed else periods(seconds) for at_speed in flowing)
    return np.pad(points, ((before, after), (0, 0)), mode="edge")
