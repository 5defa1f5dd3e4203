"""The `excite` step: a hover shaken on every axis, as hard as the airframe allows."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.planning import limits
from flightstack.planning.paths import placed_path
from flightstack.planning.profiles import smoothstep
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.steps import Excite
from flightstack.reference.flatness import FlatSegment
from flightstack.reference.samples import Stance, periods
from flightstack.reference.space import FreeSpace

# Hz, and the peak of each tone: m/s² on x, y and z, rad/s² on yaw. The slow tones bring airspeed,
# for drag; the fast ones tell lag from delay. No two axes share a frequency.
_TONES = np.array([[0.37, 1.13, 2.3], [0.43, 1.31, 2.7], [0.61, 2.1, 5.9], [0.29, 0.83, 1.7]])
_TONE_ACCELERATIONS = np.array([[2.8, 0.8, 0.4], [2.8, 0.7, 0.4], [2.0, 1.0, 2.0], [1.5, 3.0, 4.0]])
_FREQUENCIES = math.tau * _TONES


def excite(
    start: Stance, step: Excite, airframe: Airframe, space: FreeSpace
) -> tuple[FlatSegment, tuple[str, ...]]:
    """The motion, and a note if it falls short of an amplitude that the user raised."""
    tones, notes = _within_reach(airframe), tuple[str, ...]()
    for amplitude in step.amplitude * 0.85 ** np.arange(15):  # the axes add up in a motor
        shaken = _shaken(start, step.duration, amplitude * tones, airframe)
        if not (overload := limits.overloaded(shaken, airframe)):
            break
        if step.amplitude > 1.0:
            notes = (f"its amplitude is lowered to {0.85 * amplitude:.2g}, or else {overload}",)
    if complaint := limits.complaint(shaken, airframe, space):
        raise UnflyableError(f"{complaint}; give it a smaller amplitude")
    return shaken, notes


def _within_reach(airframe: Airframe) -> Array:
    """The tones, with each group shrunk to its share of what a motor has either side of hover."""
    (lowest, highest), hover = airframe.planned_force_range, airframe.weight / 4.0
    room = min(hover - lowest, highest - hover)
    commanded = _TONE_ACCELERATIONS * np.hypot(1.0, _FREQUENCIES * airframe.motor_lag)
    roll, pitch, yaw = np.divide(airframe.inertia, airframe.levers) / 4.0  # N per rad/s²
    tilting = (commanded * _FREQUENCIES**2 / GRAVITY)[:2, 1:].sum(axis=1) @ (pitch, roll)
    tones = _TONE_ACCELERATIONS.copy()
    tones[:2, 1:] *= min(1.0, 0.5 * room / tilting)
    tones[2] *= min(1.0, 0.85 * room / (airframe.mass / 4.0 * commanded[2].sum()))
    tones[3] *= min(1.0, 0.45 * room / (yaw * tones[3].sum()))
    return tones


def _shaken(
    start: Stance, duration: float, accelerations: Array, airframe: Airframe
) -> FlatSegment:
    """Up and down, then sideways and in yaw: shaking the thrust while tilted takes much torque."""
    half = 0.5 * duration
    fade = min(2.0, 0.5 * half)
    # A shorter fade would add accelerations of its own, so the motion shrinks with it.
    amplitudes = (0.5 * fade) ** 2 * accelerations / _FREQUENCIES**2

    def shape(time: Array) -> Array:
        since = time[:, None] - (half, half, 0.0, half)
        envelope = smoothstep(since / fade) * smoothstep((half - since) / fade)
        return envelope * (amplitudes * np.sin(time[:, None, None] * _FREQUENCIES)).sum(axis=2)

    return FlatSegment(placed_path(start, shape), airframe, periods(duration))
