"""Whether a solution is still the routine that was sketched and, if not, which limit binds."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.planning import limits
from flightstack.planning.flow import Routine
from flightstack.planning.optimise import Attempt
from flightstack.reference.envelope import planned_rate_limits
from flightstack.reference.samples import Samples, periods
from flightstack.reference.space import FreeSpace

# How far a plan may lie from what the step asked for, and still be that step.
POSITION_SLACK = 0.15  # m
ATTITUDE_SLACK = math.radians(20.0)
_REST_SLACK = 0.02  # m, and ten times that in m/s and rad
_TIMING_SLACK = 0.3  # s, where a step's shape counts and its timing does not
_BOUND = 0.01  # of a limit's range: this near, it binds


@dataclass(frozen=True)
class Fault:
    index: int  # of the step in its routine
    rows: slice  # where the cause lies
    words: str


def fault_of(attempt: Attempt, routine: Routine) -> Fault | None:
    motion, sketch = attempt.motion, attempt.sketch
    last = len(routine.sketches) - 1
    if missed := _missed_mark(attempt, routine):
        return missed
    for index, (first, end) in enumerate(pairwise([*routine.edges[:-1], len(motion)])):
        rows, own = slice(first, end), routine.sketches[index]
        if _skips_a_turn(attempt, rows):
            what = "complete its rotation" if own.aerobatic else "keep its attitude"
            return Fault(index, rows, f"the airframe cannot {what}")
        distance = _distance(motion[rows], sketch[rows], on_time=own.fidelity.timing == 1.0)
        if not distance <= own.slack:
            return Fault(index, rows, f"the airframe strays {distance:.2f} m from its path")
        if own.headed and _heading_error(attempt, rows) > ATTITUDE_SLACK:
            return Fault(index, rows, "the airframe cannot keep its heading")
    unrest = max(math.hypot(*motion.velocity[-1]), so3.tilt(motion.rotation[-1]))
    distance = math.dist(motion.position[-1], sketch.position[-1])
    rows = slice(routine.edges[-2], None)
    if not (distance <= _REST_SLACK and unrest <= 10.0 * _REST_SLACK):
        return Fault(last, rows, "the airframe cannot come to rest at its end")
    return None if attempt.converged else Fault(last, rows, "the airframe cannot follow it")


def shortcomings(attempt: Attempt, routine: Routine) -> list[tuple[str, ...]]:
    """For each step, in words, what its plan gives up without ceasing to be that step."""
    notes: list[tuple[str, ...]] = []
    for own, edges in zip(routine.sketches, pairwise(routine.edges), strict=True):
        error = 0.0 if own.aerobatic else _heading_error(attempt, slice(*edges))
        words = f"the airframe keeps its heading only to within {math.degrees(error):.0f}°"
        notes.append((words,) if error > ATTITUDE_SLACK else ())
    return notes


def _heading_error(attempt: Attempt, rows: slice) -> float:
    errors = so3.log_many(attempt.sketch.rotation[rows].mT @ attempt.motion.rotation[rows])
    return float(np.abs(errors[:, 2]).max())


def _missed_mark(attempt: Attempt, routine: Routine) -> Fault | None:
    """The mark that is missed by most, or else the first that is reached the wrong way round."""
    motion, sketch = attempt.motion, attempt.sketch
    faults, previous = [], 0
    for index, row, mark in routine.marks():
        rows, name = slice(previous, row + periods(0.3)), mark.name + mark.remark
        distance = math.dist(motion.position[row], mark.position)
        angle = math.hypot(*so3.log(sketch.rotation[row].T @ motion.rotation[row]) * mark.axes)
        if not attempt.converged:  # its misses mean nothing, so blame where the sketch asks most
            demand = float(np.abs(sketch.motor_forces[previous : row + 1]).max())
            faults.append((demand, Fault(index, rows, f"the airframe cannot reach {name} in time")))
        elif (miss := max(distance / POSITION_SLACK, angle / ATTITUDE_SLACK)) > 1.0:
            words = f"the airframe misses {name} by {distance:.2f} m"
            words += f" and {math.degrees(angle):.0f}°" if any(mark.axes) else ""
            faults.append((miss, Fault(index, rows, words)))
        elif any(mark.axes) and _skips_a_turn(attempt, slice(routine.edges[index], row)):
            faults.append((1.0, Fault(index, rows, f"the airframe cannot turn to {name} in time")))
        previous = row
    return max(faults, key=lambda each: each[0])[1] if faults else None


def _skips_a_turn(attempt: Attempt, rows: slice) -> bool:
    """Such a solution differs from its sketch by 2π in accumulated rotation."""
    difference = attempt.motion.body_rates[rows] - attempt.sketch.body_rates[rows]
    return not np.linalg.norm(difference.sum(axis=0)) * CONTROL_PERIOD < math.pi


def _distance(motion: Samples, sketch: Samples, *, on_time: bool) -> float:
    reach = 0 if on_time else periods(_TIMING_SLACK)
    rows = np.arange(len(motion))[:, None] + np.arange(-reach, reach + 1)
    nearby = sketch.position[np.clip(rows, 0, len(motion) - 1)]
    return float(np.linalg.norm(nearby - motion.position[:, None], axis=2).min(axis=1).max())


def binding_limit(motion: Samples, airframe: Airframe, space: FreeSpace) -> str:
    """In words, the limit on which these samples spend the most time."""
    (lowest, highest), forces = airframe.planned_force_range, motion.motor_forces
    near = _BOUND * (highest - lowest)
    least, most = limits.command_range(airframe)
    commands = limits.rotor_commands(forces, airframe)
    lag = f"the motors cannot change their force faster, with motor_lag = {airframe.motor_lag:g} s"
    counts = {
        f"the motors are at their most: {limits.most_force(airframe)}": (
            2.0 * (forces.max(axis=1) > highest - near).sum()
        ),
        f"the motors are at their least: {limits.least_force(airframe)}": (
            forces.min(axis=1) < lowest + near
        ).sum(),
        lag: 0.5 + ((commands < 1.05 * least) | (commands > most - near)).any(axis=1).sum(),
        "the arena's margin binds": 3.0
        * (np.abs([motion.position - space.lower, space.upper - motion.position]) < 0.005).sum(),
    }
    at_rate = (np.abs(motion.body_rates) > (1.0 - _BOUND) * planned_rate_limits(airframe)).sum(
        axis=0
    )
    for axis in range(3):
        counts[f"the body rate is at its most: {limits.most_rate(airframe, axis)}"] = (
            3.0 * at_rate[axis]
        )
    for solid in space.solids:
        counts[f"{solid.name} is in the way"] = (
            3.0 * (solid.distance(motion.position) < 0.005).sum()
        )
    return max(counts, key=lambda words: counts[words])
