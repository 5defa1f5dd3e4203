"""A curve through points that stays near the straight lines between them, and its timing."""

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning.limits import require_time, response_time, transit_acceleration
from flightstack.planning.profiles import Flowing, blur, held, sample_times
from flightstack.reference.samples import periods

_SPACING = 0.02  # m between the places at which the speed is chosen
_AIMS = 3


def distinct(points: Array) -> Array:
    """Without the points that repeat the one before."""
    return points[np.append(True, np.linalg.norm(np.diff(points, axis=0), axis=1) > 1e-3)]


def free_swing(points: Array) -> float:
    """m, that a spline through the points strays from their lines, as version 1 flew it."""
    from scipy.interpolate import make_interp_spline

    points = distinct(points)
    if len(points) < 3:
        return 0.0
    knots = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1) ** 0.5))
    natural = [(3, np.zeros(3)), (4, np.zeros(3))]
    spline = make_interp_spline(knots, points, k=5, bc_type=(natural, natural))
    rows = np.arange(0, 10 * len(points), 10, dtype=float)
    return _deviation(spline(np.interp(np.arange(rows[-1] + 1.0), rows, knots)), rows, points)


def timed_curve(
    points: Array, speed: float, deviation: float, airframe: Airframe, flowing: Flowing
) -> tuple[Array, Array]:
    """Positions once a control period through distinct `points`, and the row of each point."""
    acceleration = transit_acceleration(airframe)
    width = max(0.12, 2.5 * response_time(airframe))
    bulge = 0.7 * deviation
    for _ in range(6):
        aims = points
        for _ in range(_AIMS):  # smoothing cuts the corners, so aim beyond them
            position, rows = _smoothed(aims, speed, bulge, acceleration, width, flowing)
            reached = np.column_stack(
                [np.interp(rows, np.arange(len(position)), each) for each in position.T]
            )
            aims = aims + points - reached
        if _deviation(position, rows, points) <= deviation:
            break
        bulge, acceleration = 0.6 * bulge, 0.5 * acceleration
    return position, np.rint(rows)


def _smoothed(
    points: Array, speed: float, bulge: float, acceleration: float, width: float, flowing: Flowing
) -> tuple[Array, Array]:
    curve, knots = _curve(points, bulge)
    time = _times(curve, speed, acceleration, flowing)
    require_time(time[-1])
    length = periods(time[-1])
    time *= length * CONTROL_PERIOD / time[-1]
    position = np.column_stack([np.interp(sample_times(length), time, each) for each in curve.T])
    # Averaging velocities cannot raise their peak, nor that of the acceleration.
    position = blur(held(position, 3.5 * width, flowing), width)
    rows = time[knots] / CONTROL_PERIOD + (0 if flowing.entry else periods(3.5 * width))
    rows[[0, -1]] = 0, len(position) - 1
    return position, rows


def _curve(points: Array, bulge: float) -> tuple[Array, list[int]]:
    """Closely spaced places along cubic pieces, and which of them are the points."""
    chords = np.diff(points, axis=0)
    lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-9)
    ways = chords / lengths[:, None]
    weights = np.sqrt(lengths)[:, None]
    middle = ways[:-1] * weights[1:] + ways[1:] * weights[:-1]
    # At a reversal there is no way to prefer, and the vehicle stops.
    reverses = (ways[:-1] * ways[1:]).sum(axis=1) < -0.95
    middle /= np.maximum(np.linalg.norm(middle, axis=1, keepdims=True), 1e-9)
    places, knots = [points[:1]], [0]
    for index, (way, length) in enumerate(zip(ways, lengths, strict=True)):
        first, last = (
            way if not 0 <= corner < len(middle) or reverses[corner] else middle[corner]
            for corner in (index - 1, index)
        )
        pieces = _pieces(points[index], first, points[index + 1], last, way, length, bulge)
        places += pieces
        knots.append(knots[-1] + sum(map(len, pieces)))
    return np.vstack(places), knots


def _pieces(
    start: Array, first: Array, end: Array, last: Array, way: Array, length: float, bulge: float
) -> list[Array]:
    """One cubic, or, if that would bulge too far, a straight line with a cubic at each end."""
    sines = [float(np.linalg.norm(each - (each @ way) * way)) for each in (first, last)]
    if 0.25 * length * max(sines) <= bulge:
        return [_cubic(start, first, end, last)]
    # A cubic that leaves a line at the angle α and rejoins it after d bulges by 4/27 d sin α.
    early, late = (min(0.5 * length, 6.75 * bulge / max(sine, 1e-9)) for sine in sines)
    joins = start + early * way, end - late * way
    straight = [_cubic(joins[0], way, joins[1], way)] if early + late < length - 1e-6 else []
    return [_cubic(start, first, joins[0], way), *straight, _cubic(joins[1], way, end, last)]


def _cubic(start: Array, first: Array, end: Array, last: Array) -> Array:
    """Hermite's curve with these unit tangents, without its first place."""
    length = float(np.linalg.norm(end - start))
    u = np.linspace(0.0, 1.0, int(np.clip(length / _SPACING, 4, 400)) + 1)[1:, None]
    bend = length * u * (1.0 - u) * ((1.0 - u) * first - u * last)
    return start + (end - start) * u * u * (3.0 - 2.0 * u) + bend


def _times(curve: Array, speed: float, acceleration: float, flowing: Flowing) -> Array:
    """s at each place, as quick as the speed and the acceleration along and across it allow."""
    steps = np.diff(curve, axis=0)
    lengths = np.maximum(np.linalg.norm(steps, axis=1), 1e-12)
    turns = np.linalg.norm(np.diff(steps / lengths[:, None], axis=0), axis=1)
    curvature = np.maximum(2.0 * turns / (lengths[:-1] + lengths[1:]), 1e-9)
    ends = [speed**2 if at_speed else 0.0 for at_speed in flowing]
    squared = np.concatenate(
        [ends[:1], np.minimum(speed**2, 1.5 * acceleration / curvature), ends[1:]]
    )
    gain = 2.0 * acceleration * np.append(0.0, np.cumsum(lengths))
    squared = np.minimum.accumulate(squared - gain) + gain
    squared = np.minimum.accumulate((squared + gain)[::-1])[::-1] - gain
    speeds = np.sqrt(np.maximum(squared, 1e-12))
    return np.append(0.0, np.cumsum(2.0 * lengths / (speeds[:-1] + speeds[1:])))


def _deviation(position: Array, rows: Array, points: Array) -> float:
    """m, the furthest that the path lies from the line between the points on either side."""
    index = np.clip(np.searchsorted(rows, np.arange(len(position))) - 1, 0, len(points) - 2)
    offset, chord = position - points[index], np.diff(points, axis=0)[index]
    along = np.clip((offset * chord).sum(axis=1) / (chord * chord).sum(axis=1), 0.0, 1.0)
    return float(np.linalg.norm(offset - along[:, None] * chord, axis=1).max())
