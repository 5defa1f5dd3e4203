"""Finds the instants of a plan at which a lost link would end in a crash.

From each instant a point mass keeps the plan's last thrust and rates until PX4 notices, and then
rights itself and stops under PX4's position controller, with the shipped parameters.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY
from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.lie import so3
from flightstack.planning.schedule import Leg, Schedule
from flightstack.reference.samples import HeldSegment, Samples, in_chunks
from flightstack.reference.solids import Solid, clearance

_SILENCE = 0.15  # s: COM_OF_LOSS_T, and half the period of PX4's test
_IMPACT_SPEED = 2.0  # m/s
_STRIDE = 2  # samples between the instants that are tried
_STEP, _DURATION = 0.02, 3.0  # s
_SLOW = 0.3  # m/s and rad/s, from which PX4 stops on the spot

_ATTITUDE_GAIN, _RATE_MAX = 6.5, math.radians(220.0)  # MC_ROLL_P, MC_ROLLRATE_MAX
_POSITION_GAIN, _VELOCITY_GAINS = 0.95, np.array([1.8, 1.8, 4.0])  # MPC_XY_P, MPC_*_VEL_P_ACC
_BRAKING_MAX = np.array([7.0, 7.0, 3.0])  # m/s²: MPC_ACC_HOR, MPC_ACC_DOWN_MAX
_BRAKING_GAINS, _JERK_MAX = np.array([6.0, 6.0, 3.0]), 30.0  # a fit to its smoothing; MPC_JERK_AUTO
_TILT_MAX, _LOAD_MIN = math.radians(45.0), 0.4 * GRAVITY  # MPC_TILTMAX_AIR, MPC_THR_MIN
_LAND_SPEED = 0.7  # m/s, MPC_LAND_SPEED


def describe_lost_link(schedule: Schedule, rig: Rig, solids: Sequence[Solid] = ()) -> str:
    """One sentence, for a plan's summary and for the briefing."""
    if _cuts_motors(rig):
        return "A lost link cuts the motors, anywhere in the mission."
    seconds = lost_link_seconds(schedule, rig, solids)
    if seconds == 0.0:
        return "A lost link should end in a landing, anywhere in the mission."
    return (
        f"A lost link would crash in about {max(seconds, 0.1):.1f} s "
        f"of the mission's {schedule.duration:.1f} s."
    )


def lost_link_seconds(schedule: Schedule, rig: Rig, solids: Sequence[Solid] = ()) -> float:
    """The seconds of the plan in which a lost link would end in a crash."""
    return sum(float(seconds.sum()) for seconds in _fatal_seconds(schedule, rig, solids))


def _fatal_seconds(schedule: Schedule, rig: Rig, solids: Sequence[Solid]) -> Iterator[Array]:
    for leg in schedule.legs:
        if isinstance(leg.segment, HeldSegment):
            first = leg.segment.samples(0, 1)
            yield _held_seconds(leg, first, rig, solids)
            continue
        for chunk in in_chunks(leg.segment):
            yield crashes(chunk[::_STRIDE], rig, solids) * (_STRIDE * CONTROL_PERIOD)


def _held_seconds(leg: Leg, sample: Samples, rig: Rig, solids: Sequence[Solid]) -> Array:
    """A steep setpoint has no plan to judge, so all of it counts, with the time to right."""
    duration, tilt = leg.segment.length * CONTROL_PERIOD, so3.tilt(sample.rotation[0])
    if tilt > _TILT_MAX:
        return np.array([duration + tilt / _RATE_MAX])
    return duration * crashes(sample, rig, solids)


def _cuts_motors(rig: Rig) -> bool:
    return getattr(rig.vehicle_tables.get(rig.vehicle), "failsafe", None) == "cut"


def crashes(samples: Samples, rig: Rig, solids: Sequence[Solid] = ()) -> Array:
    """For each sample, whether a link that is lost there ends in a crash."""
    radius, floor = rig.airframe.radius, rig.arena.lower[2]
    if _cuts_motors(rig):
        fall = 2.0 * GRAVITY * (samples.position[:, 2] - floor)
        return np.asarray(fall + (samples.velocity**2).sum(axis=1) > _IMPACT_SPEED**2)
    crashed = np.zeros(len(samples), dtype=bool)
    for height in np.linspace(0.0, 1.0, 12) if solids else ():  # it descends where it was lost
        below = samples.position * (1.0, 1.0, height) + (0.0, 0.0, (1.0 - height) * floor)
        crashed |= clearance(solids, below) < radius
    lively = np.abs(np.hstack([samples.velocity, samples.body_rates])).max(axis=1) > _SLOW
    if not lively.any():
        return crashed
    hit, down = crashed[lively], np.zeros(lively.sum(), dtype=bool)
    for position, velocity, up in _failsafe_flight(samples[lively], rig):
        beyond = (position[:, :2] < rig.arena.lower[:2] + radius).any(axis=1)
        beyond |= (position > rig.arena.upper - radius).any(axis=1)
        touches = (position[:, 2] < floor + 0.25 * radius) & (velocity[:, 2] < 0.0)
        hard = (np.linalg.norm(velocity, axis=1) > _IMPACT_SPEED) | (up[:, 2] < 0.5)
        hit |= ~down & (beyond | (clearance(solids, position) < radius) | (touches & hard))
        down |= touches
    crashed[lively] = hit
    return crashed


def _failsafe_flight(samples: Samples, rig: Rig) -> Iterator[tuple[Array, Array, Array]]:
    """The positions, velocities and thrust axes of all the samples' flights, step by step."""
    airframe = rig.airframe
    position, velocity, rotation = samples.position, samples.velocity, samples.rotation
    rates, load = samples.body_rates, samples.motor_forces.sum(axis=1) / airframe.mass
    drag = np.array(airframe.drag) / airframe.mass
    rate_follow = -math.expm1(-_STEP * min(airframe.rate_loop.gain[:2]))
    load_follow = -math.expm1(-_STEP / airframe.motor_lag)
    course, course_velocity, course_acceleration = position, velocity, np.zeros_like(velocity)
    for step in range(round(_DURATION / _STEP)):
        if step * _STEP < _SILENCE:
            course, course_velocity = position, velocity
        else:
            braking = _BRAKING_GAINS * ((0.0, 0.0, -_LAND_SPEED) - course_velocity)
            change = braking.clip(-_BRAKING_MAX, _BRAKING_MAX) - course_acceleration
            course_acceleration += change.clip(-_JERK_MAX * _STEP, _JERK_MAX * _STEP)
            course_velocity = course_velocity + _STEP * course_acceleration
            course = course + _STEP * course_velocity
            error = course_velocity - velocity + _POSITION_GAIN * (course - position)
            axis, wanted_load = _thrust_for(course_acceleration + _VELOCITY_GAINS * error)
            rates = rates + rate_follow * (_rates_towards(axis, rotation) - rates)
            wanted_load = wanted_load.clip(_LOAD_MIN, airframe.thrust_max / airframe.mass)
            load = load + load_follow * (wanted_load - load)
        rotation = rotation @ so3.exp_many(_STEP * rates)
        force = -drag * (velocity[:, None] @ rotation)[:, 0]
        force[:, 2] += load
        velocity = velocity + _STEP * ((rotation @ force[:, :, None])[:, :, 0] - (0, 0, GRAVITY))
        position = position + _STEP * velocity
        yield position, velocity, rotation[:, :, 2]


def _thrust_for(acceleration: Array) -> tuple[Array, Array]:
    """PX4's thrust axes and specific thrusts: it tilts as if it were hovering."""
    sideways = np.linalg.norm(acceleration[:, :2], axis=1).clip(1e-9)
    tilt = np.minimum(np.arctan(sideways / GRAVITY), _TILT_MAX)
    lean = acceleration[:, :2] * (np.sin(tilt) / sideways)[:, None]
    return np.column_stack([lean, np.cos(tilt)]), (GRAVITY + acceleration[:, 2]) / np.cos(tilt)


def _rates_towards(axis: Array, rotation: Array) -> Array:
    x, y, z = (axis[:, None] @ rotation)[:, 0].T
    sideways = np.hypot(x, y).clip(1e-9)
    rate = 2.0 * _ATTITUDE_GAIN * np.sin(0.5 * np.arctan2(sideways, z)) / sideways
    return np.column_stack([-y * rate, x * rate, 0.0 * z]).clip(-_RATE_MAX, _RATE_MAX)
