"""Arithmetic on logged signals. NaN means unknown, and passes through without warnings."""

import math

import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.lie import so3
from flightstack.log import Topic
from flightstack.log.contents import continuous, resample

_NEAR_INVERTED = math.radians(135.0)


def quaternions(state: Topic) -> Array:
    """Unit quaternions, with signs chosen so that they are continuous in time."""
    return continuous(state.numbers("quaternion_wxyz", 4))


def rotations(state: Topic, at: Array | None = None) -> Array:
    """Rotation matrices, (n, 3, 3), at the state's own times or at others."""
    unit = quaternions(state)
    return so3.from_quaternions_wxyz(unit if at is None else resample(state.time, unit, at))


def attitude_error(state: Topic, reference: Topic) -> Array:
    """The angle between state and reference at the state's times, in radians."""
    wanted = resample(reference.time, quaternions(reference), state.time)
    cosine = np.abs((quaternions(state) * wanted).sum(axis=1)) / norm(wanted)
    return 2.0 * np.arccos(np.minimum(cosine, 1.0))


def turns(attitude: Array) -> Array:
    """The rotation vector from each attitude to the next, in the body frame; zero for the last."""
    result = np.zeros((len(attitude), 3))
    if len(attitude) > 1:
        result[:-1] = so3.log_many(attitude[:-1].transpose(0, 2, 1) @ attitude[1:])
    return result


def net_turns(attitude: Array) -> Array:
    """Like `turns`, but they add up to nothing unless the heading turns or the vehicle rolls over.

    Body rates do not: on a circle at a fixed heading they sum to the solid angle that the thrust
    axis sweeps. So an attitude is split as Rz(heading) exp(tilt), and these are the changes of tilt
    (x, y) and heading (z). Only near inverted, where that split fails, are they the plain turns.
    """
    result, up = turns(attitude), attitude[:, 2, :]  # the world's z in body axes
    tilt = np.arccos(up[:, 2].clip(-1.0, 1.0))
    per_sine = 1.0 / np.sinc(np.minimum(tilt, _NEAR_INVERTED) / math.pi)
    heading = np.arctan2(
        attitude[:, 1, 0] - attitude[:, 0, 1], attitude[:, 0, 0] + attitude[:, 1, 1]
    )
    changes = np.diff(np.column_stack([per_sine * up[:, 1], -per_sine * up[:, 0], heading]), axis=0)
    changes[:, 2] = (changes[:, 2] + math.pi) % math.tau - math.pi
    split = np.maximum(tilt[:-1], tilt[1:]) < _NEAR_INVERTED
    result[:-1][split] = changes[split]
    return result


def norm(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def peak(values: Array) -> float:
    """The largest known value; NaN if there is none."""
    return float(np.fmax.reduce(values, axis=None, initial=math.nan))


def least(values: Array) -> float:
    """The smallest known value; NaN if there is none."""
    return -peak(-values)


def envelope(values: Array, bins: int) -> NDArray[np.intp]:
    """The rows of (n,) or (n, k) values that a plot `bins` wide needs, so that no spike is lost.

    They are the ends, and in each bin the extremes of each column and its first unknown value.
    """
    count = len(values)
    if count <= 2 * bins:
        return np.arange(count)
    size = -(-count // bins)
    starts = np.arange(0, count, size)
    rows = [np.array([0, count - 1])]
    for column in values.reshape(count, -1).T:
        table = np.pad(column, (0, -count % size), mode="edge").reshape(-1, size)
        unknown = np.isnan(table)
        rows.append(starts + np.where(unknown, math.inf, table).argmin(axis=1))
        rows.append(starts + np.where(unknown, -math.inf, table).argmax(axis=1))
        rows.append((starts + unknown.argmax(axis=1))[unknown.any(axis=1)])
    return np.unique(np.concatenate(rows))


def stretches(time: Array, flags: NDArray[np.bool_], bridge: float) -> list[slice]:
    """The runs of rows where `flags` holds, joined across pauses of up to `bridge` seconds."""
    rows = np.flatnonzero(flags)
    runs = np.split(rows, np.flatnonzero(np.diff(time[rows]) > bridge) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def usual_period(time: Array) -> float:
    """The median time from one sample to the next; NaN for fewer than two."""
    return float(np.median(np.diff(time))) if len(time) > 1 else math.nan


def euler_angles(attitude: Array) -> Array:
    """Roll, pitch and yaw of Rz(yaw) Ry(pitch) Rx(roll), in radians."""
    roll = np.arctan2(attitude[:, 2, 1], attitude[:, 2, 2])
    pitch = -np.arcsin(attitude[:, 2, 0].clip(-1.0, 1.0))
    return np.column_stack([roll, pitch, np.arctan2(attitude[:, 1, 0], attitude[:, 0, 0])])


def moving_mean(values: Array, count: int) -> Array:
    """The mean of the known values among the `count` around each one."""
    known = np.isfinite(values)
    rows = np.arange(len(values))
    first, last = np.maximum(rows - count // 2, 0), np.minimum(rows + count - count // 2, len(rows))
    sums, counts = (np.append(0.0, np.cumsum(each)) for each in (np.where(known, values, 0), known))
    found = counts[last] - counts[first]
    return (sums[last] - sums[first]) / np.where(found > 0, found, math.nan)


def smoothed(time: Array, values: Array, seconds: float) -> Array:
    """The moving mean of (n, k) values over about that time, which takes vibration off them."""
    count = max(round(np.nan_to_num(seconds / max(usual_period(time), 1e-4))), 1)
    return np.column_stack([moving_mean(column, count) for column in values.T])
