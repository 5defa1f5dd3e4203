"""Kinematic sketches of the aerobatic steps. The trajectory solver makes them flyable.

Each comes in three efforts. The first is the gentlest; the later ones need less room or less
thrust, and are tried when it does not fit.
"""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.planning import limits
from flightstack.planning.paths import placed
from flightstack.planning.profiles import (
    AT_REST,
    PEAK_SLOPE,
    Cruise,
    Flowing,
    blur,
    sample_times,
    smooth_ramp,
    smoothstep,
)
from flightstack.planning.steps import BarrelRoll, Flip, PowerLoop
from flightstack.reference.envelope import planned_rate_limits
from flightstack.reference.flatness import FlatSegment, Tumble
from flightstack.reference.samples import Stance, periods

EFFORTS = 3

# Body axes are forward-left-up: a back flip lifts the nose, which is negative pitch, and a left
# flip drops the left side, which is negative roll.
FLIP_AXES = {"back": (0, -1, 0), "front": (0, 1, 0), "left": (-1, 0, 0), "right": (1, 0, 0)}

_DRIFTS = (0.8, 0.5, 0.3)  # m/s, the most of its entry's speed that a flip carries along
# In g: a loop's pull towards its centre at the bottom and at the top. What exceeds 1 at the top
# keeps the motors pulling there. The bottom takes 1 more than this in thrust.
_LOOP_PULLS = ((1.8, 1.8), (1.0, 1.6), (0.5, 1.4))


def flip(
    start: Stance, step: Flip, airframe: Airframe, arrival: Array, flowing: Flowing, effort: int
) -> FlatSegment:
    """Climb, turn at low thrust over the top of the arc, and catch the fall.

    `arrival` is the velocity of the step before, if that flows into this one.
    """
    turn = _flip_turn(step, airframe, effort)
    spare = limits.planned_load(airframe) - GRAVITY
    climb_speed = GRAVITY * (turn.duration - turn.rise) / 2.0
    boost = max(0.45, 2.0 * climb_speed / (0.7 * spare), 10.0 * limits.response_time(airframe))
    before = boost - 0.3 * turn.rise  # the boost fades while the turn begins
    length = periods(2.0 * before + turn.duration)
    time = sample_times(length) - before
    mirrored = np.minimum(time, turn.duration - time)

    angle = turn.distance * turn.share(time)
    coasting = smoothstep((mirrored - 0.4 * turn.rise) / turn.rise)
    # Twice idle while coasting leaves the rate loop room in both directions.
    idle = min(8.0 * airframe.planned_force_range[0] / airframe.mass, 0.6 * GRAVITY)
    load = GRAVITY + coasting * (idle - GRAVITY)
    pulse = np.sin(math.pi * np.clip((mirrored + before) / boost, 0.0, 1.0)) ** 2
    load += pulse * (GRAVITY - load * np.cos(angle)).sum() / (pulse * np.cos(angle)).sum()
    climb = np.cumsum(load * np.cos(angle) - GRAVITY) * CONTROL_PERIOD

    imposed = smoothstep((mirrored + 0.5 * before) / (0.5 * before))

    # A flowing end is already climbing or still falling. Time at rest lets the solver dip first.
    cuts = [periods(0.4 * boost) if at_speed else 0 for at_speed in flowing]
    steady = [periods(0.15) if at_speed else effort * periods(0.5 * boost) for at_speed in flowing]
    rows = np.pad(np.arange(cuts[0], length + 1 - cuts[1]), steady, mode="edge")
    climb = climb[rows]
    if any(flowing):
        climb += (1.0 - imposed[rows]) * (blur(climb[:, None], 0.05)[:, 0] - climb)
    height = np.append(0.0, np.cumsum(climb[:-1])) * CONTROL_PERIOD
    height -= height[-1] * smoothstep(time[rows] / turn.duration)
    points = placed(start, np.outer(height, (0.0, 0.0, 1.0, 0.0)))

    drift = arrival[:2] * min(1.0, _DRIFTS[effort] / max(math.hypot(*arrival[:2]), 1e-9))
    elapsed = sample_times(len(rows) - 1)
    braking = 0.0 if flowing.exit else before
    points[:, :2] += np.outer(
        elapsed - smooth_ramp(elapsed - elapsed[-1] + braking, braking), drift
    )

    tumble = Tumble(so3.exp_many(np.outer(angle, FLIP_AXES[step.direction])), imposed)
    return FlatSegment.through(points, airframe, tumble[rows])


def flip_axis(step: Flip) -> int:
    return int(np.abs(FLIP_AXES[step.direction]).argmax())


def _flip_turn(step: Flip, airframe: Airframe, effort: int) -> Cruise:
    axis = flip_axis(step)
    usual = 16.0 if step.turns == 1 and effort < 2 else 20.0
    rate = step.rate or min(usual, 0.95 * planned_rate_limits(airframe)[axis])
    # Spin up with what lies between idle and hover, and slowly enough for the motors to follow.
    spin_up = 0.75 * limits.angular_acceleration(airframe)[axis]
    rise = (7.0 - effort) * limits.response_time(airframe)
    return Cruise.within(math.tau * step.turns, rate, spin_up, rise)


def power_loop(
    start: Stance, step: PowerLoop, airframe: Airframe, flowing: Flowing, effort: int
) -> FlatSegment:
    """A run-up, one vertical circle, and a stop, with the corners rounded."""
    along, up, phase = _loop(step.radius, airframe, flowing, effort)
    points = placed(start, np.column_stack([along, 0.0 * up, up, 0.0 * up]))
    return FlatSegment.through(points, airframe, _tumbling(phase, FLIP_AXES["back"]))


def barrel_roll(
    start: Stance, step: BarrelRoll, airframe: Airframe, flowing: Flowing, effort: int
) -> FlatSegment:
    """A loop across the heading, flown while moving along it, that returns to its line."""
    across, up, phase = _loop(step.radius, airframe, AT_REST, effort)
    length = len(up) - 1
    time = sample_times(length)
    across -= across[-1] * smoothstep(time / time[-1])
    ramps = [0.0 if at_speed else 0.3 * time[-1] for at_speed in flowing]
    forwards = Cruise(1.0, 1.0 / (time[-1] - 0.5 * sum(ramps)), *ramps)
    axis = FLIP_AXES[step.direction]
    points = np.column_stack([step.length * forwards.share(time), axis[0] * across, up, 0.0 * up])
    return FlatSegment.through(placed(start, points), airframe, _tumbling(phase, axis))


def _loop(
    radius: float, airframe: Airframe, flowing: Flowing, effort: int
) -> tuple[Array, Array, Array]:
    """Distance, height and the angle round the circle, once a control period."""
    bottom, top = (math.sqrt(pull * GRAVITY * radius) for pull in _LOOP_PULLS[effort])
    angles = np.linspace(0.0, math.tau, 721)
    speeds = bottom + (top - bottom) * np.sin(0.5 * angles) ** 2
    times = np.append(0.0, np.cumsum(radius * np.diff(angles) * 2.0 / (speeds[1:] + speeds[:-1])))
    response = limits.response_time(airframe)
    width = min(max(0.08, 2.5 * response), 0.1 * times[-1])
    ramp = max(PEAK_SLOPE * bottom / limits.run_up_acceleration(airframe), 8.0 * response)
    rise, fall = (0.0 if at_speed else ramp for at_speed in flowing)
    before, after = rise + 2.0 * width, fall + 2.0 * width
    time = sample_times(periods(before + times[-1] + after)) - before

    phase = np.interp(time, times, angles)
    run_up = (
        np.minimum(time, 0.0) if flowing.entry else smooth_ramp(np.minimum(time, 0.0) + rise, rise)
    )
    since = np.maximum(time - times[-1], 0.0)
    run_out = since if flowing.exit else since - smooth_ramp(since, fall)
    # Rounding shrinks a circle by this factor.
    grown = radius / math.exp(-0.5 * (width * 0.5 * (bottom + top) / radius) ** 2)
    along = bottom * (run_up - run_up[0] + run_out) + grown * np.sin(phase)
    rounded = blur(np.column_stack([along, grown * (1.0 - np.cos(phase)), phase]), width)
    return rounded[:, 0], rounded[:, 1], rounded[:, 2]


def _tumbling(phase: Array, axis: tuple[int, int, int]) -> Tumble:
    return Tumble(so3.exp_many(np.outer(phase, axis)), np.zeros(len(phase)))
