"""Solves the minimum-time problem on one mesh."""

import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.lie import so3
from flightstack.planning.model import constants
from flightstack.planning.race.allowances import greatest_force, greatest_speed
from flightstack.planning.race.corridor import corridor
from flightstack.planning.race.course import Course
from flightstack.planning.race.mesh import Mesh
from flightstack.planning.race.model import SPEED_UNIT, race_problem
from flightstack.reference.envelope import planned_rate_limits
from flightstack.solver import Options, StageSolver

_LEAST_PACE, _GREATEST_PACE = 0.2, 3.0
_SHORT_LEG = 0.5  # s
_LEAST_STEP = 1e-3  # s; a leg of no length shrinks no further
_EDGE = 5e-4  # m beyond the free space, so that a start on its very edge has room


def quickest(
    course: Course, airframe: Airframe, guess: Mesh, options: Options, cut: float
) -> tuple[Mesh, bool]:
    """The quickest motion near the guess, with as many nodes a leg, and whether it was found.

    A leg that is not short may shrink by the share `cut`. Left free, the first step would shrink it
    far below what the motors allow, and the solve would jam.
    """
    solver = race_problem().solver(len(guess.time) - 1)
    _set_airframe(solver, airframe, guess)
    _set_course(solver, course, guess)
    _set_legs(solver, guess, cut)
    states = {
        "position": guess.position,
        "rotation": guess.rotation,
        "velocity": guess.velocity,
        "rotation_step": so3.exp_many(guess.rates * guess.steps[:, None]),
        "speeds": guess.speeds,
    }
    start = {"position": guess.position[0], "rotation": guess.rotation[0]}
    found = solver.solve(start, states | {"commands": guess.commands[:-1]}, options)
    steps = found["pace"] * guess.steps[:, None]
    mesh = Mesh(
        time=np.append(0.0, steps[:-1].cumsum()),
        ends=guess.ends,
        position=found["position"],
        velocity=found["velocity"],
        rotation=found["rotation"],
        rates=so3.log_many(found["rotation_step"]) / steps,
        speeds=found["speeds"],
        commands=np.vstack([found["commands"], np.ones(4)]),
    )
    return mesh, found.converged


def _set_airframe(solver: StageSolver, airframe: Airframe, guess: Mesh) -> None:
    for name, value in constants(airframe).items():
        solver.parameters[name] = value
    hover, least = airframe.weight / 4.0, airframe.planned_force_range[0]
    most = greatest_force(airframe, np.linalg.norm(guess.velocity[:-1], axis=1))
    solver.upper["squared_speed"] = (greatest_speed(airframe) / SPEED_UNIT) ** 2
    solver.lower["commands"] = np.sqrt(least / hover)
    solver.upper["commands"][:] = np.sqrt(most / hover)[:, None]
    rates = planned_rate_limits(airframe)
    solver.lower["rates"], solver.upper["rates"] = -rates, rates

    for name, rest in (("velocity", 0.0), ("rates", 0.0), ("speeds", 1.0)):
        solver.lower[name][-1] = solver.upper[name][-1] = rest
    solver.lower["up"][-1], solver.upper["up"][-1] = 0.0, (0.0, 0.0, np.inf)


def _set_legs(solver: StageSolver, guess: Mesh, cut: float) -> None:
    changes = [0, *(guess.ends[:-1] - 1)]
    solver.parameters["nominal_step"] = guess.steps
    solver.parameters["ends_leg"][changes] = 1.0
    short = np.diff(guess.time[guess.ends], prepend=0.0) < _SHORT_LEG
    shortest = np.maximum(_LEAST_PACE, _LEAST_STEP / guess.steps[guess.ends - 1])
    solver.lower["next_pace"][changes, 0] = np.where(short, shortest, 1.0 - cut)
    solver.upper["next_pace"][changes] = _GREATEST_PACE


def _set_course(solver: StageSolver, course: Course, guess: Mesh) -> None:
    parameters, lower, upper = solver.parameters, solver.lower, solver.upper
    free = corridor(course.space, guess.position)
    lower["position"], upper["position"] = free.lower - _EDGE, free.upper + _EDGE
    parameters["normals"][:-1] = free.normals
    lower["planes"][:] = free.offsets[..., None] - _EDGE
    lower["position"][-1] = upper["position"][-1] = course.checkpoints[-1].center
    gates = course.checkpoints[:-1]
    for checkpoint, before, node in zip(gates, [0, *guess.ends], guess.ends, strict=False):
        nodes = slice(before + 1 if checkpoint.ends_frame else node, node + 1)
        parameters["center"][nodes], parameters["axes"][nodes] = checkpoint.center, checkpoint.axes
        lower["offset"][nodes, 1:] = checkpoint.lower[1:]
        upper["offset"][nodes, 1:] = checkpoint.upper[1:]
        lower["offset"][node], upper["offset"][node] = checkpoint.lower, checkpoint.upper
        if checkpoint.radius < np.inf:  # scaled to read in metres at the ball's surface
            parameters["ball_scale"][node] = 0.5 / checkpoint.radius
            upper["ball"][node] = 0.5 * checkpoint.radius
