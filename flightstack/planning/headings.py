"""Turns the nose along a path, or towards a point."""

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning import paths
from flightstack.planning.limits import yaw_acceleration
from flightstack.planning.profiles import Flowing, blur, held, sample_times
from flightstack.planning.steps import Headed
from flightstack.reference.envelope import planned_rate_limits
from flightstack.reference.samples import periods

INVERTED = -0.17  # the body's z axis points further down than this: a tilt beyond 100°
_WIDTHS = (0.1, 0.15, 0.25, 0.4, 0.6)  # s of smoothing, tried in turn
_YAW_ACCELERATION = 15.0  # rad/s²
_NEAREST = 0.05  # m on the level, within which a point has no bearing


def headings_of(rotation: Array) -> Array:
    """rad, unwrapped. Upside down there is no heading, so those rows are bridged."""
    upright = rotation[:, 2, 2] > min(INVERTED, rotation[:, 2, 2].max() - 0.1)
    sine, cosine = rotation[:, 1, 0] - rotation[:, 0, 1], rotation[:, 0, 0] + rotation[:, 1, 1]
    known = np.unwrap(np.arctan2(sine, cosine)[upright])
    return np.interp(np.arange(len(rotation)), np.flatnonzero(upright), known)


def headed(points: Array, step: Headed, airframe: Airframe, flowing: Flowing) -> tuple[Array, int]:
    """The points with the step's heading, and how many rows were put in front of them.

    From rest the vehicle first turns on the spot. In motion it comes round as it goes.
    """
    wanted = _bearings(points, step)
    if wanted is None:
        return points, 0
    yaw = points[0, 3]
    wanted += paths.nearest_yaw(wanted[0], yaw) - wanted[0]
    offset = wanted[0] - yaw
    turn = paths.yaw_cruise(offset, airframe)
    added = 0 if flowing.entry or abs(offset) < 1e-3 else periods(turn.duration)
    points = np.pad(np.column_stack([points[:, :3], wanted]), ((added, 0), (0, 0)), mode="edge")
    points[:, 3] -= offset * (1.0 - turn.share(sample_times(len(points) - 1)))

    rate_max, acceleration_max = 0.8 * planned_rate_limits(airframe)[2], yaw_acceleration(airframe)
    candidates = []
    for width in _WIDTHS:  # a corner of the path may turn faster than the vehicle can
        smooth = held(points, 3.0 * width, flowing)
        smooth[:, 3:] = blur(smooth[:, 3:], width)
        rates = np.diff(smooth[:, 3]) / CONTROL_PERIOD
        spin = np.abs(np.diff(rates)).max(initial=0.0) / CONTROL_PERIOD
        excess = spin / min(acceleration_max, _YAW_ACCELERATION), np.abs(rates).max() / rate_max
        candidates.append((round(max(*excess, 1.0), 1), width, smooth))
        if max(excess) <= 1.0:
            break
    _, width, smooth = (
        candidates[-1] if max(excess) <= 1.0 else min(candidates, key=lambda each: each[:2])
    )
    return smooth, added + (0 if flowing.entry else periods(3.0 * width))


def _bearings(points: Array, step: Headed) -> Array | None:
    """rad at each row, held or bridged where there is none. None if there is none at all."""
    if step.face is not None:
        way = np.subtract(step.face[:2], points[:, :2])
        defined = np.linalg.norm(way, axis=1) > _NEAREST
    else:
        velocity = np.gradient(points[:, :3], CONTROL_PERIOD, axis=0)
        way, speed = velocity[:, :2], np.linalg.norm(velocity, axis=1)
        defined = np.linalg.norm(way, axis=1) > 0.1 * speed + 0.02 * speed.max() + 1e-6
    if not defined.any():
        return None
    bearings = np.unwrap(np.arctan2(way[defined, 1], way[defined, 0]))
    return np.interp(np.arange(len(points)), np.flatnonzero(defined), bearings)
