"""From straight lines to a race's samples: first on a coarse mesh, then once a control period."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning.limits import planned_load
from flightstack.planning.race.allowances import cruise_speed, greatest_speed
from flightstack.planning.race.course import Course, lay_out
from flightstack.planning.race.mesh import Mesh, straight_lines
from flightstack.planning.race.minimum_time import quickest
from flightstack.planning.race.route import route
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.steps import Race
from flightstack.reference.samples import Samples, Stance
from flightstack.reference.space import FreeSpace
from flightstack.solver import Options

MAX_RACE_SECONDS = 180.0
_FIRST = Options(tolerance=0.5, max_iterations=150)
_COARSE = Options(tolerance=0.03, max_iterations=100, initial_barrier=0.05)
_FINE = Options(tolerance=2e-3, max_iterations=200, initial_barrier=0.03)
_CUT, _FINE_CUT = 0.4, 0.04  # the share by which one solve may shorten a leg
_SLOWER = 1.06
_ROUNDS = 16
_WORTH_A_ROUND = 0.002  # of the lap, gained in the last one


class _Attempt(NamedTuple):
    """The problem has many local optima, and a solve can jam among them. Another start helps."""

    step: float  # s, of the coarse mesh
    effort: float  # the share of the airframe's acceleration that times the guess
    barrier: float  # a large μ holds the first steps back from the limits


_ATTEMPTS = (
    _Attempt(0.06, 0.5, 15.0),
    _Attempt(0.04, 0.2, 50.0),
    _Attempt(0.03, 0.4, 5.0),
    _Attempt(0.06, 0.05, 100.0),
)


@dataclass(frozen=True, eq=False)
class RacePlan:
    samples: Samples  # from rest at the start to rest at the finish
    gate_times: tuple[float, ...]  # s from the start
    notes: tuple[str, ...] = ()  # for the user


def plan_race(start: Stance, step: Race, airframe: Airframe, space: FreeSpace) -> RacePlan:
    """Raises UnflyableError, which names the gate and the limit that binds."""
    course = lay_out(start.position, step, airframe, space)
    legs = route(course)
    acceleration = math.sqrt(planned_load(airframe) ** 2 - GRAVITY**2)  # in level flight
    for attempt in _ATTEMPTS:
        effort = attempt.effort * acceleration, math.sqrt(attempt.effort) * cruise_speed(airframe)
        guess = straight_lines(start, course, legs, *effort, attempt.step)
        if attempt is _ATTEMPTS[0]:
            _require_short(course, guess)
        first = replace(_FIRST, initial_barrier=attempt.barrier)
        mesh, solved = quickest(course, airframe, guess, first, _CUT)
        if solved:
            mesh, solved = _refined(
                course, airframe, _improved(course, airframe, mesh, attempt.step)
            )
        if solved and not course.space.conflict((samples := mesh.samples(airframe)).position):
            return RacePlan(samples, _gate_times(course, mesh), _notes(samples, airframe))
    raise UnflyableError(_complaint(course, mesh))


def _improved(course: Course, airframe: Airframe, best: Mesh, step: float) -> Mesh:
    """Each round spaces the nodes evenly again, and lays the corridor along the latest path."""
    cut = _CUT
    for _ in range(_ROUNDS):
        mesh, solved = quickest(course, airframe, best.with_step(step), _COARSE, cut)
        if solved:
            gain, best = 1.0 - mesh.time[-1] / best.time[-1], mesh
            if gain < _WORTH_A_ROUND:
                break
        elif (cut := cut / 3.0) < _FINE_CUT:
            break
    return best


def _refined(course: Course, airframe: Airframe, coarse: Mesh) -> tuple[Mesh, bool]:
    mesh, solved = quickest(course, airframe, coarse.with_step(CONTROL_PERIOD), _FINE, _FINE_CUT)
    if solved:
        return mesh, solved
    # The coarse optimum can lie just beyond what the fine model allows. Come at it from inside.
    slower = coarse.slowed(_SLOWER).with_step(CONTROL_PERIOD)
    return quickest(course, airframe, slower, replace(_FINE, initial_barrier=1.0), _FINE_CUT)


def _require_short(course: Course, guess: Mesh) -> None:
    late = guess.time[guess.ends] > 1.5 * MAX_RACE_SECONDS  # the guess is about so much slower
    if late.any():
        raise UnflyableError(
            f"{course.checkpoints[late.argmax()].name}: it lies beyond the limit of about "
            f"{MAX_RACE_SECONDS:g} s for one race; split the race in two"
        )


def _gate_times(course: Course, mesh: Mesh) -> tuple[float, ...]:
    times: list[float] = []
    for checkpoint, time in zip(course.checkpoints[:-1], mesh.time[mesh.ends], strict=False):
        times.append(0.5 * (times.pop() + time) if checkpoint.ends_frame else time)
    return tuple(map(float, times))


def _notes(samples: Samples, airframe: Airframe) -> tuple[str, ...]:
    limit = greatest_speed(airframe)
    if np.linalg.norm(samples.velocity, axis=1).max() < 0.99 * limit:
        return ()
    return (
        f"the speed is held to {limit:.1f} m/s, because the airframe states no "
        "aerodynamics.frame_drag; state it to go faster",
    )


def _complaint(course: Course, mesh: Mesh) -> str:
    """About the leg on which the last failed attempt is furthest from flyable."""
    space, position = course.space, mesh.position
    outside = np.maximum(space.lower - position, position - space.upper).max(axis=1)
    excess = np.maximum(outside, -space.clearance(position))
    gaps = np.linalg.norm(
        np.diff(position, axis=0) - (mesh.velocity * mesh.steps[:, None])[:-1], axis=1
    )
    node = int(np.maximum(excess[1:], gaps).argmax()) + 1
    name = course.checkpoints[int(np.searchsorted(mesh.ends, node))].name
    cause = space.conflict(position[node : node + 1]) or "the motors' and rates' limits bind"
    return f"{name}: the solver finds no way there: {cause}; move it, or add a gate before it"
