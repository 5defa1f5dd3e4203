"""Fits how motion capture's view of a small rocking motion differs from the gyro's."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY
from flightstack.lie import so3
from flightstack.safety.vibration import noise_density

_TURN_SPAN = 0.07  # s over which turns are compared: about half a period of the rocking
_MOTION_SPAN = 0.1  # s, likewise for second differences of the position
_SHIFT = 0.005  # s, for the slope with respect to the poses' time
_POSES_MIN = 8
_OUTLIER = 0.03  # rad
_SIGNAL_MIN = 4.0  # of the gyro's turns over their noise, in energy
_ATTITUDE_NOISE = 0.003  # rad, the least that is assumed of a pose
_POSITION_NOISE = 0.0005  # m, likewise
_BETTER = 0.4  # the squared misfit of an explanation that is believed, over its rival's
_OVERLAP = 2.0  # by which neighbouring differences, which share their errors, inflate a variance


@dataclass(frozen=True)
class Track:
    """Since the vehicle stood at rest. Turns are in body axes."""

    gyro: Array  # (n, 4): time, and the integral of the rates
    poses: Array  # (m, 7): time, rotation vector, and displacement in the world

    @cached_property
    def displacement(self) -> Array:
        """m, the latest, without outliers."""
        return np.median(self.poses[-5:, 4:], axis=0) if len(self.poses) >= 5 else np.zeros(3)

    @property
    def rise(self) -> float:
        return float(self.displacement[2])

    @property
    def slide(self) -> float:
        return math.hypot(*self.displacement[:2])


@dataclass(frozen=True)
class TurnFit:
    """Mocap's turns as a function of the gyro's roll and pitch."""

    heading: float  # rad, of mocap's body from the IMU's, about z
    gain: float  # 1 if they differ by nothing else
    off_axis: float  # the yaw that mocap sees, per roll and pitch
    size: float  # of mocap's turns, whatever their axes, over the gyro's
    deviation: float  # of each of these
    other_up_axis: bool = False  # y for z, or z for y, explains them far better than any heading


def compare_turns(track: Track, gyro_vibration: float) -> TurnFit | None:
    """None until the gyro has felt more than its own noise."""
    times = track.poses[:, 0]
    ends = np.flatnonzero(times < track.gyro[-1, 0] - _SHIFT)
    starts = np.searchsorted(times, times[ends] - _TURN_SPAN + 1e-3) - 1
    usable = (starts >= 0) & (times[ends] - times[starts] < 2.0 * _TURN_SPAN)
    starts, ends = starts[usable], ends[usable]
    if len(ends) < _POSES_MIN:
        return None
    rotations = so3.exp_many(track.poses[:, 1:4])
    seen = so3.log_many(rotations[starts].mT @ rotations[ends])
    early, gyro, late = (
        _at(times[ends] + shift, track.gyro) - _at(times[starts] + shift, track.gyro)
        for shift in (-_SHIFT, 0.0, _SHIFT)
    )
    # However its axes are wrong, mocap sees no more than the gyro does, unless it glitches.
    sound = np.linalg.norm(seen, axis=1) < 1.5 * np.linalg.norm(gyro, axis=1) + _OUTLIER
    seen, gyro, slope = seen[sound], gyro[sound], (late - early)[sound].T
    noise = 2.0 * len(seen) * (noise_density(gyro_vibration) * _TURN_SPAN + _ATTITUDE_NOISE**2)
    energy = (gyro[:, :2] ** 2).sum()
    if len(seen) < _POSES_MIN or energy < _SIGNAL_MIN * noise:
        return None
    # seen = a gyro + b (gyro, turned back by 90°) + lateness · slope; yaw has two terms more.
    x, y, z = gyro.T
    nothing = np.zeros(len(seen))
    terms = np.block(
        [[x, y, nothing], [y, -x, nothing], [*slope], [nothing, nothing, x], [nothing, nothing, y]]
    ).T
    wanted = np.r_[seen[:, 0], seen[:, 1], seen[:, 2] - z]
    fit, deviations = _least_squares(terms, wanted, 2.0 * _ATTITUDE_NOISE**2)
    a, b, _, *off_axis = fit
    # A misled controller yaws, and that fit takes it for noise. A quarter turn about x does not.
    turned = min(((seen.T - (x, -side * z, side * y)) ** 2).sum() for side in (1.0, -1.0))
    other_up_axis = bool(turned < _BETTER * ((wanted - terms @ fit) ** 2).sum())
    size = math.sqrt(max((seen**2).sum() - 6.0 * _ATTITUDE_NOISE**2 * len(seen), 0.0) / energy)
    deviation = max(deviations[0], deviations[1], *(0.5 * deviations[3:]))
    # The gyro's vibration is alike on all axes, and would pass for such a yaw.
    more_yaw = math.sqrt(max((seen[:, 2] ** 2 - z**2).sum(), 0.0) / energy)
    yaw = min(math.hypot(*off_axis), 2.0 * more_yaw)
    return TurnFit(math.atan2(b, a), math.hypot(a, b), yaw, size, deviation, other_up_axis)


def compare_motion(track: Track, rotation: Array) -> list[tuple[float, float]]:
    """For world x and y, the acceleration that mocap sees over that of its tilt, with a deviation.

    `rotation` is the pose's at rest. A steady wind and markers above the centre are allowed for.
    """
    times = track.poses[:, 0]
    offsets = np.linspace(-_MOTION_SPAN, _MOTION_SPAN, 11)
    around = np.searchsorted(times, times[:, None] + offsets).clip(max=len(times) - 1)
    whole = (np.abs(times[around] - times[:, None] - offsets) < 0.25 * _MOTION_SPAN).all(axis=1)
    if whole.sum() < _POSES_MIN:
        return [(1.0, math.inf)] * 2
    axes = (rotation @ so3.exp_many(track.poses[:, 1:4]))[:, :, 2]
    windows = times[whole, None] + offsets
    weights = (_MOTION_SPAN - np.abs(offsets)) * (offsets[1] - offsets[0])
    second_difference = np.array([1.0, 0, 0, 0, 0, -2.0, 0, 0, 0, 0, 1.0])
    fits = []
    for axis in range(2):
        tilt = np.interp(windows, times, axes[:, axis])
        terms = np.column_stack(
            [GRAVITY * tilt @ weights, tilt @ second_difference, np.ones(len(tilt))]
        )
        moved = np.interp(windows, times, track.poses[:, 4 + axis]) @ second_difference
        fit, deviations = _least_squares(terms, moved, 6.0 * _POSITION_NOISE**2)
        fits.append((float(fit[0]), float(deviations[0])))
    return fits


def _at(times: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(times, rows[:, 0], column) for column in rows.T[1:]])


def _least_squares(terms: Array, wanted: Array, variance_min: float) -> tuple[Array, Array]:
    """The fit, and its deviations. Outliers widen them, and so put a verdict off."""
    inverse = np.linalg.inv(terms.T @ terms + 1e-14 * np.eye(terms.shape[1]))
    fit = inverse @ (terms.T @ wanted)
    variance = max(float(np.mean((wanted - terms @ fit) ** 2)), variance_min)
    return fit, np.sqrt(_OVERLAP * variance * inverse.diagonal())
