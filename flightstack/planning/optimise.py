"""Turns a sketch into a feasible reference by solving the trajectory problem over all of it."""

from dataclasses import dataclass, replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.dynamics import (
    State,
    StateLimits,
    Trajectory,
    TrajectorySolver,
    Weights,
)
from flightstack.lie import so3
from flightstack.planning.profiles import smoothstep
from flightstack.reference.envelope import planned_rate_max, rigid_body
from flightstack.reference.samples import Samples, drag_force
from flightstack.reference.space import FreeSpace
from flightstack.solver import Options

_OPTIONS = Options(tolerance=1e-6, max_iterations=300)
_FADE = 0.25  # s at each end, over which the plan is drawn back onto the sketch


@dataclass(frozen=True)
class Fidelity:
    """How closely to keep each quantity of the sketch: one weight, or one for every sample."""

    position: float | Array
    velocity: float
    attitude: float | Array  # one for every sample and body axis
    body_rates: float
    motor_forces: float
    height: float = 1.0  # a factor on the vertical position and velocity


def optimise(
    sketch: Samples, fidelity: Fidelity, airframe: Airframe, space: FreeSpace
) -> Samples | None:
    """The feasible motion nearest to the sketch, or None if the solver finds none."""
    lowest, highest = airframe.planned_force_range
    solver = TrajectorySolver(
        rigid_body(airframe),
        np.full(len(sketch), CONTROL_PERIOD),
        _weights(fidelity, len(sketch), airframe),
        np.full(4, lowest),
        np.full(4, highest),
        limits=StateLimits(space.lower, space.upper, planned_rate_max(airframe), space.spheres),
    )
    hover = airframe.weight / 4.0
    forces = np.clip(sketch.motor_forces, lowest, highest)
    reference = _discrete(replace(sketch, motor_forces=forces))
    start = State(sketch.rotation[0], sketch.position[0], np.eye(3), np.zeros(3))
    guess = _discrete(replace(sketch, position=_around(sketch, space), motor_forces=forces))
    motion = sketch
    for _ in range(2):  # drag enters as a known force, taken from the pass before
        drag = drag_force(airframe, motion.rotation[1:], motion.velocity[1:]) / airframe.mass
        result = solver.solve(start, reference, guess, _OPTIONS, acceleration=drag)
        if not result.converged:
            return None
        guess = result.trajectory
        motion = _sampled(guess, hover)
    return motion


def _weights(fidelity: Fidelity, count: int, airframe: Airframe) -> Weights:
    """Stiff at the ends: the forces leave hover smoothly, and the vehicle arrives at rest."""
    time = np.arange(count) * CONTROL_PERIOD
    leaving = 1.0 - smoothstep(time / _FADE)
    arriving = leaving[::-1]
    # Geometric fades, since the solution responds to the ratio of weights.
    state = (300.0**arriving)[:, None] * np.ones(3) * CONTROL_PERIOD
    inputs = (300.0 ** np.maximum(leaving, arriving))[1:, None] * np.ones(4) * CONTROL_PERIOD
    ending = arriving[:, None]
    translation = state * (1.0, 1.0, fidelity.height)
    return Weights(
        rotation=state * np.maximum(fidelity.attitude, 20.0 * ending) / 2.0,
        position=translation * np.maximum(np.reshape(fidelity.position, (-1, 1)), 100 * ending),
        rotation_step=state * fidelity.body_rates / (2.0 * CONTROL_PERIOD**2),
        velocity=translation * np.maximum(fidelity.velocity, 10.0 * ending),
        inputs=inputs * fidelity.motor_forces / (airframe.weight / 4.0) ** 2,
    )


def _around(sketch: Samples, space: FreeSpace) -> Array:
    """The positions pushed sideways out of each obstacle, so that the solver starts on one side."""
    position = sketch.position.copy()
    for *center, radius in space.spheres:
        offset = position - center
        distance = np.linalg.norm(offset, axis=1)
        nearest = int(distance.argmin())
        side = offset[nearest]
        travel = sketch.velocity[nearest]
        side = side - travel * (side @ travel) / max(travel @ travel, 1e-9)
        if np.linalg.norm(side) < 0.01:  # dead centre: pass on the left
            side = np.cross((1e-3, 0.0, 1.0), travel + 1e-6)
        side = side / np.linalg.norm(side)
        along = offset @ side
        inside = distance < radius
        push = np.sqrt(np.maximum(along**2 + radius**2 - distance**2, 0.0)) - along
        position[inside] += np.outer(push[inside], side)
    return np.clip(position, space.lower, space.upper)


def _discrete(samples: Samples) -> Trajectory:
    """In the integrator's variables: F and v span the step that follows each node."""
    rotation_step = np.concatenate([samples.rotation[:-1].mT @ samples.rotation[1:], [np.eye(3)]])
    velocity = np.diff(samples.position, axis=0, append=samples.position[-1:]) / CONTROL_PERIOD
    inputs = samples.motor_forces[1:]
    return Trajectory(samples.rotation, samples.position, rotation_step, velocity, inputs)


def _sampled(trajectory: Trajectory, hover_force: float) -> Samples:
    def at_nodes(step_means: Array) -> Array:
        return 0.5 * (step_means + np.vstack([np.zeros(3), step_means[:-1]]))

    return Samples(
        trajectory.position,
        at_nodes(trajectory.velocity),
        trajectory.rotation,
        at_nodes(so3.log_many(trajectory.rotation_step) / CONTROL_PERIOD),
        np.vstack([np.full(4, hover_force), trajectory.inputs]),
    )
