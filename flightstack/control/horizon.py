"""The MPC's grid of growing steps, and the resampling of references and solutions onto it."""

from dataclasses import replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control.plan import Plan
from flightstack.control.prediction import Prediction
from flightstack.dynamics import State, Trajectory
from flightstack.lie import so3
from flightstack.reference.samples import Samples

# Whole control periods, so that every node lies on a sample of the reference. The integrator's
# rotation equation is singular near 90° a step, which at 25 rad/s rules out much above 50 ms.
_PERIODS = np.append(np.repeat([1, 2, 3, 4, 5], 4), 5)
_ENDS = np.cumsum(_PERIODS)
_NODES = _ENDS - _PERIODS

STEPS = _PERIODS * CONTROL_PERIOD  # s, that follow each of the 21 nodes
TIMES = _NODES * CONTROL_PERIOD  # s, of the nodes
SPANS = 0.5 * (STEPS + np.append(STEPS[0], STEPS[:-1]))  # s, that each node stands for
WINDOW = int(_ENDS[-1]) + 1  # reference samples that it covers

_MIDDLES = TIMES + 0.5 * STEPS
_COLUMN = STEPS[:, None]


def _interpolation(wanted: Array, known: Array) -> Array:
    """The matrix that takes values at the times `known` to the times `wanted`."""
    return np.column_stack([np.interp(wanted, known, unit) for unit in np.eye(len(known))])


def _averaging() -> Array:
    """The matrix that takes reference samples to their mean around each node but the first."""
    samples = np.arange(WINDOW) * CONTROL_PERIOD
    begins, ends = _MIDDLES[:-1, None], _MIDDLES[1:, None]
    half = 0.5 * CONTROL_PERIOD
    overlap = np.maximum(np.minimum(ends, samples + half) - np.maximum(begins, samples - half), 0.0)
    return overlap / overlap.sum(axis=1, keepdims=True)


_AROUND_NODES = _averaging()
_MIDDLES_TO_NODES = _interpolation(TIMES, _MIDDLES)
_MIDDLES_SHIFTED = _interpolation(_MIDDLES + CONTROL_PERIOD, _MIDDLES)
_INPUTS_SHIFTED = _interpolation(TIMES[1:] + CONTROL_PERIOD, TIMES[1:])
_INPUTS_TO_NODES = _interpolation(TIMES, TIMES[1:])


def on_grid(window: Samples) -> Trajectory:
    rotation, position = window.rotation[_NODES], window.position[_NODES]
    return Trajectory(
        rotation,
        position,
        rotation.mT @ window.rotation[_ENDS],
        (window.position[_ENDS] - position) / _COLUMN,
        _AROUND_NODES @ window.motor_forces,
    )


def first_node(state: Prediction) -> State:
    """F and v are means over the first step, so they lead the state by half of it."""
    step = STEPS[0]
    return State(
        state.rotation,
        state.position,
        so3.exp(step * (state.body_rates + 0.5 * step * state.spin)),
        state.velocity + 0.5 * step * state.acceleration,
    )


def step_rates(trajectory: Trajectory) -> Array:
    """rad/s, the mean over each step."""
    return so3.log_many(trajectory.rotation_step) / _COLUMN


def shifted(trajectory: Trajectory, rates: Array) -> Trajectory:
    """The same motion, seen one control period later. `rates` are its `step_rates`."""
    turns = so3.exp_many(np.array([rates * CONTROL_PERIOD, _MIDDLES_SHIFTED @ rates * _COLUMN]))
    return Trajectory(
        trajectory.rotation @ turns[0],
        trajectory.position + CONTROL_PERIOD * trajectory.velocity,
        turns[1],
        _MIDDLES_SHIFTED @ trajectory.velocity,
        _INPUTS_SHIFTED @ trajectory.inputs,
    )


def turning(reference: Trajectory, state: Prediction, turn: Array, rate: float) -> Trajectory:
    """The reference, but turning from the state's attitude through the rotation vector `turn`."""
    duration = max(float(np.linalg.norm(turn)) / rate, 0.15)
    shares = np.minimum(np.append(TIMES, TIMES[-1] + STEPS[-1]) / duration, 1.0)
    return replace(
        reference,
        rotation=state.rotation @ so3.exp_many(np.outer(shares[:-1], turn)),
        rotation_step=so3.exp_many(np.outer(np.diff(shares), turn)),
    )


def as_plan(trajectory: Trajectory, rates: Array, state: Prediction) -> Plan:
    velocity, body_rates = _MIDDLES_TO_NODES @ trajectory.velocity, _MIDDLES_TO_NODES @ rates
    velocity[0], body_rates[0] = state.velocity, state.body_rates
    return Plan(
        state.time + TIMES,
        trajectory.position,
        velocity,
        trajectory.rotation,
        body_rates,
        _INPUTS_TO_NODES @ trajectory.inputs.sum(axis=1),
        np.zeros(3),
    )
