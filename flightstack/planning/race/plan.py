"""From straight lines to a race's samples: first on a coarse mesh, then once a control period."""

import logging
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning.race.course import Course, lay_out
from flightstack.planning.race.mesh import Mesh, straight_lines
from flightstack.planning.race.minimum_time import quickest
from flightstack.planning.race.route import route
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.steps import Race
from flightstack.reference.samples import Samples, Stance
from flightstack.reference.space import FreeSpace
from flightstack.solver import Options

_LOG = logging.getLogger(__name__)

MAX_RACE_SECONDS = 180.0
_COARSE = Options(tolerance=0.05, max_iterations=150)
_FINE = Options(tolerance=2e-3, max_iterations=100, initial_barrier=0.03)
_REMESHES = 3
# A mesh is made again if a leg's steps have shrunk or grown to these shares.
_PRESSED, _STRETCHED = 0.22, 1.6
_SHORTEST_STEP = 2e-3  # s; a leg of no length stops shrinking here


class _Attempt(NamedTuple):
    """The problem has many local optima, and a solve can jam among them. Another start helps."""

    step: float  # s, of the coarse mesh
    effort: float  # the share of the airframe's acceleration that times the guess
    barrier: float  # a large μ holds the first steps back from the limits


_ATTEMPTS = (
    _Attempt(0.06, 0.5, 50.0),
    _Attempt(0.05, 0.2, 200.0),
    _Attempt(0.03, 0.4, 10.0),
    _Attempt(0.06, 0.05, 1000.0),
)


@dataclass(frozen=True, eq=False)
class RacePlan:
    samples: Samples  # from rest at the start to rest at the finish
    gate_times: tuple[float, ...]  # s from the start


def plan_race(start: Stance, step: Race, airframe: Airframe, space: FreeSpace) -> RacePlan:
    """Raises UnflyableError, which names the gate and the limit that binds."""
    course = lay_out(start.position, step, airframe, space)
    legs = route(course)
    thrust = airframe.planner.motor_share_max * airframe.thrust_max / airframe.mass
    acceleration = math.sqrt(thrust**2 - GRAVITY**2)  # in level flight
    for attempt in _ATTEMPTS:
        guess = straight_lines(start, course, legs, attempt.effort * acceleration, attempt.step)
        if attempt is _ATTEMPTS[0]:
            _require_short(course, guess)
        coarse = replace(_COARSE, initial_barrier=attempt.barrier)
        mesh, solved = _refined(course, airframe, guess, attempt.step, coarse)
        if solved:
            fine = mesh.with_step(CONTROL_PERIOD)
            mesh, solved = _refined(course, airframe, fine, CONTROL_PERIOD, _FINE)
        if solved and not course.space.conflict((samples := mesh.samples(airframe)).position):
            return RacePlan(samples, _gate_times(course, mesh))
    raise UnflyableError(_complaint(course, mesh))


def _refined(
    course: Course, airframe: Airframe, mesh: Mesh, step: float, options: Options
) -> tuple[Mesh, bool]:
    """Solves again while the steps are uneven, or the path meets a solid that was far before."""
    for left in reversed(range(_REMESHES)):
        found, solution = quickest(course, airframe, mesh, options)
        _LOG.debug(
            "%d nodes: %s in %d iterations, %.3f s",
            len(mesh.time),
            solution.status,
            solution.iterations,
            found.time[-1],
        )
        steps = found.steps[found.ends - 1]
        pressed = (steps < _PRESSED * mesh.steps[mesh.ends - 1]) & (steps > _SHORTEST_STEP)
        even = not pressed.any() and steps.max() < _STRETCHED * step
        mesh = found.with_step(step)
        if (
            not solution.converged
            or not left
            or (even and not course.space.conflict(found.position))
        ):
            break
        options = replace(options, initial_barrier=min(options.initial_barrier, 1.0))
    return found, solution.converged


def _require_short(course: Course, guess: Mesh) -> None:
    late = guess.time[guess.ends] > 1.5 * MAX_RACE_SECONDS  # the guess is about so much slower
    if late.any():
        raise UnflyableError(
            f"{course.checkpoints[late.argmax()].name}: the race takes about {MAX_RACE_SECONDS:g} s "
            "to get there, which is the limit for one; split it into several races"
        )


def _gate_times(course: Course, mesh: Mesh) -> tuple[float, ...]:
    times: list[float] = []
    for checkpoint, time in zip(course.checkpoints[:-1], mesh.time[mesh.ends], strict=False):
        times.append(0.5 * (times.pop() + time) if checkpoint.ends_frame else time)
    return tuple(map(float, times))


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
    cause = (
        space.conflict(position[node : node + 1]) or "it cannot keep the motors' and rates' limits"
    )
    return f"{name}: the solver finds no way there: {cause}; move it, or add a gate before it"
