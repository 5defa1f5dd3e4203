"""The upright steps, as smooth paths."""

import math
from collections.abc import Callable

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.lie import so3
from flightstack.planning.limits import response_time, transit_acceleration, yaw_acceleration
from flightstack.planning.profiles import (
    AT_REST,
    Cruise,
    Flowing,
    sample_times,
    smooth_ramp,
)
from flightstack.planning.steps import Circle, FigureEight, Turn
from flightstack.reference.envelope import TOUCHDOWN_SPEED, planned_rate_limits
from flightstack.reference.flatness import FlatSegment
from flightstack.reference.samples import Stance, periods

_YAW_RATE = 2.0  # rad/s
_YAW_ACCELERATION = 5.0  # rad/s²


def shortest_rise(airframe: Airframe) -> float:
    """s, the shortest time in which a transit changes speed."""
    return max(0.6, 10.0 * response_time(airframe))


def nearest_yaw(yaw: float, current: float) -> float:
    return current + math.remainder(yaw - current, math.tau)


def yaw_cruise(
    angle: float, airframe: Airframe, rate: float | None = None, flowing: Flowing = AT_REST
) -> Cruise:
    rate = rate or min(_YAW_RATE, 0.8 * planned_rate_limits(airframe)[2])
    acceleration = min(_YAW_ACCELERATION * max(rate / _YAW_RATE, 1.0), yaw_acceleration(airframe))
    return Cruise.within(abs(angle), rate, acceleration, shortest_rise(airframe), flowing)


def line(
    start: Stance, end: Stance, speed: float, airframe: Airframe, flowing: Flowing = AT_REST
) -> FlatSegment:
    change = np.append(end.position - start.position, end.yaw - start.yaw)
    distance = float(np.linalg.norm(change[:3]))
    acceleration = transit_acceleration(airframe)
    move = Cruise.within(distance, speed, acceleration, shortest_rise(airframe), flowing)
    turning = yaw_cruise(change[3], airframe)
    length = periods(max(move.duration, turning.duration if change[3] else 0.0))
    move, turning = move.lasting(length), turning.lasting(length)

    def path(time: Array) -> Array:
        moved = move.share(time)
        return _point(start) + change * np.column_stack([moved, moved, moved, turning.share(time)])

    return FlatSegment(path, airframe, length)


def turning_along(position: Array, first: float, last: float, airframe: Airframe) -> FlatSegment:
    """Positions given once a control period, with a turn that may go on after they end."""
    turning = yaw_cruise(last - first, airframe)
    length = max(len(position) - 1, periods(turning.duration) if last != first else 0)
    position = np.pad(position, ((0, length + 1 - len(position)), (0, 0)), mode="edge")
    yaw = first + (last - first) * turning.lasting(length).share(sample_times(length))
    return FlatSegment.through(np.column_stack([position, yaw]), airframe)


def turn(start: Stance, step: Turn, airframe: Airframe, flowing: Flowing) -> FlatSegment:
    change = np.array([0.0, 0.0, 0.0, math.radians(step.angle_deg)])
    cruise = yaw_cruise(change[3], airframe, step.rate, flowing)
    length = periods(cruise.duration)
    cruise = cruise.lasting(length)
    return FlatSegment(
        lambda time: _point(start) + np.outer(cruise.share(time), change), airframe, length
    )


def landing(start: Stance, ground: float, airframe: Airframe) -> FlatSegment:
    """Down briskly, then at a crawl. The path goes on beyond the segment, through the ground."""
    height = max(start.position[2] - ground, 0.0)
    rise = max(shortest_rise(airframe), 2.0 / transit_acceleration(airframe))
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


def laps(
    start: Stance,
    step: Circle | FigureEight,
    airframe: Airframe,
    flowing: Flowing = AT_REST,
    easing: float = 0.0,
) -> FlatSegment:
    """`easing`, up to 0.1, slows a figure of eight in its bends but not at its crossing."""
    is_circle, side = isinstance(step, Circle), 1.0 if step.direction == "left" else -1.0
    # The figure eight is fastest at its crossing, where both coordinates move at radius × rate.
    lever = step.radius * (1.0 if is_circle else math.sqrt(2.0)) * (1.0 + easing)

    def eased(phase: Array) -> Array:
        return phase + 0.25 * easing * np.sin(4.0 * phase)

    angle = math.tau * step.laps
    for _ in range(20 if easing else 0):
        angle += math.tau * step.laps - float(eased(np.array(angle)))
    acceleration = 1.5 * transit_acceleration(airframe) / lever
    cruise = Cruise.within(
        angle, step.speed / lever, acceleration, shortest_rise(airframe), flowing
    )
    length = periods(cruise.duration)
    cruise = cruise.lasting(length)

    def shape(time: Array) -> Array:
        phase = eased(angle * cruise.share(time))
        left = side * (1.0 - np.cos(phase) if is_circle else 0.5 * np.sin(2.0 * phase))
        return step.radius * np.column_stack([np.sin(phase), left, np.zeros((len(time), 2))])

    return FlatSegment(placed_path(start, shape), airframe, length)


def placed(start: Stance, points: Array) -> Array:
    """Points (n, 4) that were designed from the origin along x, moved to `start`."""
    turned = np.eye(4)
    turned[:3, :3] = so3.from_yaw_pitch_roll(start.yaw)
    return _point(start) + points @ turned.T


def _point(stance: Stance) -> Array:
    return np.append(stance.position, stance.yaw)


def placed_path(start: Stance, shape: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda time: placed(start, shape(time))
