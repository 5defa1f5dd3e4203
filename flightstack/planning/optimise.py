"""Turns a routine's sketch into a feasible reference by solving one problem over all of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.planning.flow import Routine
from flightstack.planning.limits import command_range, response_time
from flightstack.planning.model import constants, sketch_problem, solid_row
from flightstack.planning.profiles import sample_times, smoothstep
from flightstack.planning.sketch import Fidelity
from flightstack.reference.envelope import planned_rate_limits
from flightstack.reference.flatness import FlatSegment
from flightstack.reference.samples import Samples, periods, whole
from flightstack.reference.solids import Solid
from flightstack.reference.space import FreeSpace
from flightstack.solver import Options

_OPTIONS = Options(tolerance=1e-5, max_iterations=200, initial_barrier=0.01)
_SETTLE = 0.3  # s of hover at the end, in which the solver brings the vehicle to rest
_FADE = 0.25  # s at each end, over which the plan is drawn back onto the sketch
_AT_MARKS = 3e5
_NEAR = 1.5  # m; solids further from the sketch are left out of the problem


@dataclass(frozen=True)
class Attempt:
    sketch: Samples  # as the solver saw it: with its marks, and time to settle
    motion: Samples
    converged: bool
    work: int  # nodes times iterations


def optimise(
    routine: Routine, airframe: Airframe, space: FreeSpace, penalty: float | None = None
) -> Attempt:
    """The feasible motion nearest to the sketch. See `sketch_problem` for the `penalty`."""
    points = np.pad(routine.segment.points(), ((0, periods(_SETTLE)), (0, 0)), mode="edge")
    sketch = whole(FlatSegment.through(points, airframe, routine.segment.tumble))
    count, hover = len(sketch), airframe.weight / 4.0
    solids = [each for each in space.solids if each.distance(sketch.position).min() < _NEAR]
    solver = sketch_problem(len(solids), penalty).solver(count - 1)

    lowest, highest = np.divide(airframe.planned_force_range, hover)
    forces = np.clip(np.nan_to_num(sketch.motor_forces) / hover, lowest, highest)
    # The sketch may begin and end a little abruptly, but the vehicle hovers there.
    moving = smoothstep(sample_times(count - 1) / (0.5 * _FADE))[:, None]
    forces = 1.0 + (forces - 1.0) * moving * moving[::-1]
    position = _around(sketch, solids, space)
    guess = {
        "rotation": sketch.rotation,
        "position": position,
        "rates": _before(so3.log_many(sketch.rotation[:-1].mT @ sketch.rotation[1:])),
        "velocity": _before(np.diff(sketch.position, axis=0)),
        "speeds": np.sqrt(forces),
        "commands": np.sqrt(forces[1:]),
    }
    sketch = _with_marks(sketch, routine)
    wanted = {name: guess[name] for name in ("rotation", "rates", "velocity")}
    wanted |= {"position": sketch.position, "forces": forces}
    data = constants(airframe) | _weights(routine, sketch, airframe)
    for name, value in (data | {f"sketch.{key}": each for key, each in wanted.items()}).items():
        solver.parameters[name] = value
    if solids:
        solver.parameters["solids"] = [solid_row(each) for each in solids]

    # A take-off starts below the floor's margin.
    lower = np.tile(space.lower, (count, 1))
    climbing = np.logical_and.accumulate(sketch.position[:, 2] < space.lower[2] + 0.05)
    lower[climbing, 2] = np.minimum(space.lower[2], sketch.position[0, 2] - 0.02)
    turning = np.array([(each.rate, each.rate, np.inf) for each in routine.sketches])
    rates = np.minimum(planned_rate_limits(airframe), turning[_owners(routine, count)])
    peaks = np.array([each.speed for each in routine.sketches])
    # A sample's velocity is the mean of two nodes', and two steps share the sample between them.
    peak = np.min([peaks[_owners(routine, count, delay)] for delay in range(3)], axis=0)
    bounds: dict[str, Any] = {
        "arena": (lower, space.upper),
        "rates": (-rates, rates),
        "speeds": np.sqrt([lowest, highest]),
        "commands": np.sqrt(np.divide(command_range(airframe), hover)),
        "squared_speed": (-np.inf, peak[:, None] ** 2),
    }
    for name, (least, most) in bounds.items():
        solver.lower[name], solver.upper[name] = least, most

    start = {"rotation": so3.from_yaw_pitch_roll(points[0, 3]), "position": points[0, :3]}
    result = solver.solve(start | {"rates": np.zeros(3), "velocity": np.zeros(3)}, guess, _OPTIONS)
    motion = Samples(
        result["position"],
        _at_nodes(result["velocity"]),
        result["rotation"],
        _at_nodes(result["rates"]),
        hover * result["speeds"] ** 2,
    )
    return Attempt(sketch, motion, result.converged, count * result.iterations)


def _owners(routine: Routine, count: int, delay: int = 0) -> NDArray[np.intp]:
    """The index of the step that each node, or the one `delay` before it, belongs to."""
    return np.searchsorted(routine.edges[1:-1], np.arange(count) - delay, side="right")


def _with_marks(sketch: Samples, routine: Routine) -> Samples:
    """A blend moves the sketch off the marks near it."""
    position = sketch.position.copy()
    for _, row, mark in routine.marks():
        position[row] = mark.position
    return replace(sketch, position=position)


def _weights(routine: Routine, sketch: Samples, airframe: Airframe) -> dict[str, Array]:
    """Stiff at the ends: the forces leave hover smoothly, and the vehicle arrives at rest."""
    count = len(sketch)
    table = np.array([each.fidelity for each in routine.sketches])[_owners(routine, count)]
    fidelity = dict(zip(Fidelity._fields, table.T[:, :, None], strict=True))
    leaving = 1.0 - smoothstep(sample_times(count - 1) / _FADE)[:, None]
    arriving = leaving[::-1]
    # Geometric fades, since the solution responds to the ratio of weights.
    stiffness = 300.0**arriving
    axes = np.column_stack([np.ones((count, 2)), fidelity["height"]])
    level = stiffness * np.maximum(fidelity["position"], 100.0 * arriving)
    position, along = level * axes, level * (fidelity["timing"] - 1.0) * (1.0 - arriving)
    attitude = stiffness * np.maximum(fidelity["attitude"], 20.0 * arriving) * np.ones(3)
    for _, row, mark in routine.marks():
        position[row], along[row] = _AT_MARKS, 0.0
        attitude[row] += np.multiply(mark.axes, _AT_MARKS / 30.0)
    speed = np.linalg.norm(sketch.velocity, axis=1, keepdims=True)
    # Forces that change within the airframe's response time cost more than steady ones.
    response = 2.0 * response_time(airframe)
    weights = {
        "position": position,
        "along": along,
        "velocity": stiffness * np.maximum(fidelity["velocity"], 10.0 * arriving) * axes,
        "columns": 0.5 * attitude.sum(axis=1, keepdims=True) - attitude,
        "rates": stiffness * fidelity["body_rates"],
        "forces": 300.0 ** np.maximum(leaving, arriving) * fidelity["motor_forces"],
        "change": fidelity["motor_forces"] * (2.0 * response) ** 2,
    }
    named = {f"weights.{name}": each for name, each in weights.items()}
    return named | {"tangent": sketch.velocity / np.maximum(speed, 0.5)}


def _around(sketch: Samples, solids: list[Solid], space: FreeSpace) -> Array:
    """The positions pushed sideways out of each solid, so that the solver starts on one side."""
    position = sketch.position.copy()
    for solid in solids:
        inside = np.flatnonzero(solid.distance(position) < 0.0)
        for rows in filter(len, np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)):
            deepest = rows[solid.distance(position[rows]).argmin()]
            travel = sketch.velocity[deepest] + 1e-6
            left = np.cross((1e-3, 0.0, 1.0), travel)
            left /= np.linalg.norm(left)
            over = np.cross(travel, left) / np.linalg.norm(travel)
            ways = [_pushed(position[rows], side, solid) for side in (left, -left, over, -over)]
            costs = [
                np.linalg.norm((way - position[rows]) * (1.0, 1.0, 3.0), axis=1).max()
                + 1e3 * bool(space.arena_conflict(way))
                for way in ways
            ]
            position[rows] = ways[int(np.argmin(np.round(costs, 3)))]
    return np.clip(position, np.minimum(space.lower, position[0]), space.upper)


def _pushed(positions: Array, side: Array, solid: Solid) -> Array:
    """Along `side` to the solid's surface, by bisection."""
    reach = 2.0 * float(np.linalg.norm(solid.extent))
    push = np.zeros((len(positions), 1))
    for halving in range(1, 16):
        further = push + reach * 0.5**halving
        push = np.where(solid.distance(positions + further * side)[:, None] < 0.0, further, push)
    return positions + push * side


def _before(changes: Array) -> Array:
    """The mean rate of change over the step before each node."""
    return np.vstack([np.zeros(3), changes / CONTROL_PERIOD])


def _at_nodes(step_means: Array) -> Array:
    return 0.5 * (step_means + np.vstack([step_means[1:], np.zeros(3)]))
