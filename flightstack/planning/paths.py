"""The upright steps, as smooth paths that start and end at rest."""

import math
from collections.abc import Callable

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.lie import so3
from flightstack.planning.profiles import Cruise, smooth_ramp, smoothstep
from flightstack.planning.steps import Circle, Excite, FigureEight, Waypoints
from flightstack.reference.envelope import TOUCHDOWN_SPEED
from flightstack.reference.samples import FlatSegment, Stance, periods

_YAW_RATE = 2.0  # rad/s
_YAW_ACCELERATION = 5.0  # rad/s²
_RISE = 0.6  # s, the shortest time in which a transit changes speed


def transit_acceleration(airframe: Airframe) -> float:
    """m/s² for getting from place to place: unhurried, and half of what a weak airframe has."""
    spare = airframe.planner.motor_share_max * airframe.thrust_max - airframe.weight
    return min(4.0, 0.5 * spare / airframe.mass)


def nearest_yaw(yaw: float, current: float) -> float:
    return current + math.remainder(yaw - current, math.tau)


def line(start: Stance, end: Stance, speed: float, airframe: Airframe) -> FlatSegment:
    change = np.append(end.position - start.position, end.yaw - start.yaw)
    distance = float(np.linalg.norm(change[:3]))
    move = Cruise.within(distance, speed, transit_acceleration(airframe), _RISE)
    turn = Cruise.within(abs(change[3]), _YAW_RATE, _YAW_ACCELERATION, _RISE)
    duration = max(move.duration, turn.duration)

    def path(time: Array) -> Array:
        moved = move.share(time * move.duration / duration)
        turned = turn.share(time * turn.duration / duration)
        return _point(start) + change * np.column_stack([moved, moved, moved, turned])

    return FlatSegment(path, airframe, periods(duration))


def landing(start: Stance, ground: float, airframe: Airframe) -> FlatSegment:
    """Down briskly, then at a crawl. The path goes on beyond the segment, through the ground."""
    height = max(start.position[2] - ground, 0.0)
    rise = max(_RISE, 2.0 / transit_acceleration(airframe))
    # On top of the crawl, a cruise takes off all but the last 0.15 m of what the crawl leaves.
    extra_speed = 0.65
    extra = max(height - 0.15 - TOUCHDOWN_SPEED * rise / 2.0, 0.0)
    extra *= extra_speed / (extra_speed + TOUCHDOWN_SPEED)
    brisk = Cruise.within(extra, extra_speed, math.inf, rise)
    duration = (height - extra) / TOUCHDOWN_SPEED + rise / 2.0

    def path(time: Array) -> Array:
        drop = TOUCHDOWN_SPEED * smooth_ramp(time, rise) + extra * brisk.share(time)
        return _point(start) - np.outer(drop, (0.0, 0.0, 1.0, 0.0))

    return FlatSegment(path, airframe, periods(duration))


def waypoints(start: Stance, step: Waypoints, airframe: Airframe) -> FlatSegment:
    """A spline through the points, as fast as the speed and the transit acceleration allow."""
    from scipy.interpolate import make_interp_spline

    points = np.vstack([start.position, step.points])
    points = points[np.append(True, np.linalg.norm(np.diff(points, axis=0), axis=1) > 1e-3)]
    if len(points) < 3:
        return line(start, Stance(points[-1], start.yaw), step.speed, airframe)
    # Centripetal knots keep the curve close to the polygon.
    knots = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1) ** 0.5))
    natural = [(3, np.zeros(3)), (4, np.zeros(3))]
    curve = make_interp_spline(knots / knots[-1], points, k=5, bc_type=(natural, natural))
    dense = np.linspace(0.0, 1.0, 50 * len(points))
    slope, bend = (np.linalg.norm(curve(dense, order), axis=1).max() for order in (1, 2))
    acceleration = transit_acceleration(airframe)
    pace = min(step.speed / slope, math.sqrt(2.0 * acceleration / bend))
    cruise = Cruise.within(1.0, pace, acceleration / slope, _RISE)

    def path(time: Array) -> Array:
        return np.column_stack([curve(cruise.share(time)), np.full(len(time), start.yaw)])

    return FlatSegment(path, airframe, periods(cruise.duration))


def laps(start: Stance, step: Circle | FigureEight, airframe: Airframe) -> FlatSegment:
    is_circle = isinstance(step, Circle)
    # The figure eight is fastest at its crossing, where both coordinates move at radius × rate.
    lever = step.radius * (1.0 if is_circle else math.sqrt(2.0))
    angle = math.tau * step.laps
    acceleration = 1.5 * transit_acceleration(airframe) / lever
    cruise = Cruise.within(angle, step.speed / lever, acceleration, _RISE)

    def shape(time: Array) -> Array:
        phase = angle * cruise.share(time)
        left = 1.0 - np.cos(phase) if is_circle else 0.5 * np.sin(2.0 * phase)
        return step.radius * np.column_stack([np.sin(phase), left, np.zeros((len(time), 2))])

    return FlatSegment(_placed_at(start, shape), airframe, periods(cruise.duration))


# Hz, and the peak of each tone: m/s² on x, y and z, rad/s² on yaw. The slow tones bring airspeed,
# for drag; the fast ones tell lag from delay. No two axes share a frequency.
_TONES = np.array([[0.37, 1.13, 2.3], [0.43, 1.31, 2.7], [0.61, 2.1, 5.9], [0.29, 0.83, 1.7]])
_TONE_ACCELERATIONS = np.array([[2.8, 0.8, 0.4], [2.8, 0.7, 0.4], [2.0, 1.0, 2.0], [1.5, 3.0, 4.0]])


def excitation(start: Stance, step: Excite, airframe: Airframe) -> FlatSegment:
    """Up and down, then sideways and in yaw: shaking the thrust while tilted takes much torque."""
    frequencies, half = math.tau * _TONES, 0.5 * step.duration
    fade = min(2.0, 0.5 * half)
    # A shorter fade would add accelerations of its own, so the motion shrinks with it.
    amplitudes = step.amplitude * (0.5 * fade) ** 2 * _TONE_ACCELERATIONS / frequencies**2

    def shape(time: Array) -> Array:
        since = time[:, None] - (half, half, 0.0, half)
        envelope = smoothstep(since / fade) * smoothstep((half - since) / fade)
        return envelope * (amplitudes * np.sin(time[:, None, None] * frequencies)).sum(axis=2)

    return FlatSegment(_placed_at(start, shape), airframe, periods(step.duration))


def _point(stance: Stance) -> Array:
    return np.append(stance.position, stance.yaw)


def _placed_at(start: Stance, shape: Callable[[Array], Array]) -> Callable[[Array], Array]:
    turn = np.eye(4)
    turn[:3, :3] = so3.from_yaw_pitch_roll(start.yaw)
    return lambda time: _point(start) + shape(time) @ turn.T
