"""Smooth one-dimensional timing laws."""

import math
from dataclasses import dataclass

import numpy as np

from flightstack.arrays import Array

PEAK_SLOPE = 1.875  # of `smoothstep`


def smoothstep(progress: Array) -> Array:
    """From 0 to 1 as progress goes from 0 to 1, with two derivatives vanishing at both ends."""
    x = np.clip(progress, 0.0, 1.0)
    return x**3 * (10.0 + x * (6.0 * x - 15.0))


def smooth_ramp(time: Array, rise: float) -> Array:
    """The distance covered by a speed that goes from 0 to 1 in `rise` seconds and stays there."""
    x = np.clip(time / rise, 0.0, 1.0)
    return rise * x**4 * (2.5 + x * (x - 3.0)) + np.maximum(time - rise, 0.0)


@dataclass(frozen=True)
class Cruise:
    """Rest to rest over `distance`: speed up for `rise` seconds, hold `speed`, slow down."""

    distance: float
    speed: float
    rise: float

    @staticmethod
    def within(distance: float, speed: float, acceleration: float, rise: float) -> "Cruise":
        """The quickest cruise within a speed, an acceleration and a shortest rise time."""
        distance = max(distance, 1e-9)
        speed = min(speed, math.sqrt(distance * acceleration / PEAK_SLOPE), distance / rise)
        return Cruise(distance, speed, max(rise, PEAK_SLOPE * speed / acceleration))

    @property
    def duration(self) -> float:
        return self.distance / self.speed + self.rise

    def share(self, time: Array) -> Array:
        """How much of the distance is covered, from 0 to 1."""
        time = np.clip(time, 0.0, self.duration)
        braking = smooth_ramp(time - self.distance / self.speed, self.rise)
        return (smooth_ramp(time, self.rise) - braking) * (self.speed / self.distance)
