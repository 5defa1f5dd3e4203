"""Kinematic sketches of the aerobatic steps. The trajectory solver makes them flyable."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.planning.profiles import PEAK_SLOPE, Cruise, smooth_ramp, smoothstep
from flightstack.planning.steps import Flip, PowerLoop
from flightstack.reference.envelope import planned_rate_max
from flightstack.reference.samples import (
    FlatSegment,
    Samples,
    Stance,
    motor_forces,
    periods,
    whole,
)

# Body axes are forward-left-up: a back flip lifts the nose, which is negative pitch, and a left
# flip drops the left side, which is negative roll.
FLIP_AXES = {"back": (0, -1, 0), "front": (0, 1, 0), "left": (-1, 0, 0), "right": (1, 0, 0)}

SETTLE = 0.3  # s of hover at the end, in which the solver brings the vehicle to rest
_LOOP_LOAD = 1.8 * GRAVITY  # centripetal; what exceeds gravity keeps the motors pulling at the top


def flip(start: Stance, step: Flip, airframe: Airframe) -> Samples:
    """Climb, turn at low thrust over the top of the arc, and catch the fall."""
    axis = np.array(FLIP_AXES[step.direction], dtype=float)
    rate = step.rate or min(16.0 if step.turns == 1 else 20.0, 0.95 * planned_rate_max(airframe))
    idle, _ = airframe.planned_force_range
    # Spin up with what lies between idle and hover, and slowly enough for the motors to follow.
    torque = 4.0 * float(np.abs(axis) @ airframe.levers) * 0.75 * (airframe.weight / 4.0 - idle)
    spin_up = torque / float(np.abs(axis) @ airframe.inertia)
    turn = Cruise.within(math.tau * step.turns, rate, spin_up, 7.0 * airframe.motor_lag)

    spare = airframe.planner.motor_share_max * airframe.thrust_max / airframe.mass - GRAVITY
    climb_speed = GRAVITY * (turn.duration - turn.rise) / 2.0
    boost = max(0.45, 2.0 * climb_speed / (0.7 * spare))
    before = boost - 0.3 * turn.rise  # the boost fades while the turn begins
    length = periods(2.0 * before + turn.duration + SETTLE)
    time = np.arange(length + 1) * CONTROL_PERIOD - before
    mirrored = np.minimum(time, turn.duration - time)

    angle = turn.distance * turn.share(time)
    rates = np.gradient(angle, CONTROL_PERIOD)
    coasting = smoothstep((mirrored - 0.4 * turn.rise) / turn.rise)
    # Twice idle while coasting leaves the rate loop room in both directions.
    load = GRAVITY + coasting * (8.0 * idle / airframe.mass - GRAVITY)
    pulse = np.sin(math.pi * np.clip((mirrored + before) / boost, 0.0, 1.0)) ** 2
    load += pulse * (GRAVITY - load * np.cos(angle)).sum() / (pulse * np.cos(angle)).sum()
    climb = np.cumsum(load * np.cos(angle) - GRAVITY) * CONTROL_PERIOD
    height = np.append(0.0, np.cumsum(climb[:-1])) * CONTROL_PERIOD
    height -= height[-1] * smoothstep(time / turn.duration)

    body_rates = np.outer(rates, axis)
    spin = np.outer(np.gradient(rates, CONTROL_PERIOD), axis)
    return Samples(
        np.outer(height, (0.0, 0.0, 1.0)),
        np.outer(climb, (0.0, 0.0, 1.0)),
        so3.exp_many(np.outer(angle, axis)),
        body_rates,
        motor_forces(airframe, airframe.mass * load, body_rates, spin),
    ).placed_at(start)


def power_loop(start: Stance, step: PowerLoop, airframe: Airframe) -> Samples:
    """A run-up, one vertical circle at constant speed, and a stop, with the corners rounded."""
    speed = math.sqrt(_LOOP_LOAD * step.radius)
    rise = PEAK_SLOPE * speed / (1.2 * GRAVITY)
    circling = math.tau * step.radius / speed
    width = max(0.08, 3.0 * airframe.motor_lag)
    pause = 2.0 * width
    length = periods(2.0 * (pause + rise) + circling + SETTLE)
    time = np.arange(length + 1) * CONTROL_PERIOD - pause

    phase = np.clip((time - rise) * speed / step.radius, 0.0, math.tau)
    run_up = smooth_ramp(np.minimum(time, rise), rise)
    run_out = rise / 2.0 - smooth_ramp(np.minimum(2.0 * rise + circling - time, rise), rise)
    # Rounding shrinks a circle by this factor.
    radius = step.radius / math.exp(-0.5 * (width * speed / step.radius) ** 2)
    points = np.zeros((len(time), 4))
    points[:, 0] = speed * (run_up + run_out) + radius * np.sin(phase)
    points[:, 2] = radius * (1.0 - np.cos(phase))
    return whole(through(blur(points, width), airframe)).placed_at(start)


def blur(points: Array, width: float) -> Array:
    """Gaussian smoothing down the rows, `width` seconds being one standard deviation."""
    reach = periods(5.0 * width)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * CONTROL_PERIOD / width) ** 2)
    padded = np.pad(points, ((reach, reach), (0, 0)), mode="edge")
    return np.column_stack([np.convolve(each, kernel / kernel.sum(), "valid") for each in padded.T])


def through(points: Array, airframe: Airframe) -> FlatSegment:
    """The segment through x, y, z and yaw given once a control period."""

    def path(time: Array) -> Array:
        return points[np.clip(np.rint(time / CONTROL_PERIOD).astype(int), 0, len(points) - 1)]

    return FlatSegment(path, airframe, len(points) - 1)
