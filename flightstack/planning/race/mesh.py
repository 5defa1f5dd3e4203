"""A motion on nodes that are evenly spaced in time within each leg."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.planning.race.course import Course
from flightstack.reference.samples import Samples, Stance, periods

_FIRST_STEP = 1e-3  # s; the integrator spends its first step at rest
_LEAST_NODES = 2  # of a leg
_EASE = 0.6  # the share of its speed that the guess sheds at corners
_TURN_TIME = 0.2  # s, that the guess adds to each leg
_RUN_UP = 1.0  # m; sets the speed of the guess through a frame


@dataclass(frozen=True, eq=False)
class Mesh:
    """As in the integrator, a node's velocity, rates and commands span the step that follows it."""

    time: Array  # (n,) s
    ends: NDArray[np.intp]  # the node at each checkpoint
    position: Array  # (n, 3) m, world
    velocity: Array  # (n, 3) m/s, world
    rotation: Array  # (n, 3, 3) body to world
    rates: Array  # (n, 3) rad/s, body
    speeds: Array  # (n, 4) of the rotors, over their speed at hover
    commands: Array  # (n, 4) likewise

    @property
    def steps(self) -> Array:
        """s, after each node."""
        return _steps(self.time)

    def slowed(self, factor: float) -> "Mesh":
        time, velocity, rates = self.time * factor, self.velocity / factor, self.rates / factor
        return replace(self, time=time, velocity=velocity, rates=rates)

    def with_step(self, step: float) -> "Mesh":
        """The same motion on nodes about `step` seconds apart."""
        durations = np.diff(self.time[[1, *self.ends]])
        time, ends = _nodes(durations, np.maximum(np.rint(durations / step), _LEAST_NODES))
        return self._at(time, time + 0.5 * _steps(time), ends)

    def samples(self, airframe: Airframe) -> Samples:
        """Once a control period, with the last at rest at the finish."""
        time: Array = np.arange(periods(self.time[-1]) + 1.0) * CONTROL_PERIOD
        rows = self._at(time, time, self.ends)
        forces = _between(time, self.time, self.speeds**2) * airframe.weight / 4.0
        return Samples(rows.position, rows.velocity, rows.rotation, rows.rates, forces)

    def _at(self, time: Array, middles: Array, ends: NDArray[np.intp]) -> "Mesh":
        """What belongs to a node at `time`, and what belongs to a step at `middles`."""
        own_middles = np.append(self.time[:-1] + 0.5 * np.diff(self.time), self.time[-1])
        velocity, rates, commands = (
            _between(middles, own_middles, each)
            for each in (self.velocity, self.rates, self.commands)
        )
        position, speeds = (
            _between(time, self.time, each) for each in (self.position, self.speeds)
        )
        before = np.searchsorted(self.time, time, side="right") - 1
        turn = so3.exp_many((time - self.time[before])[:, None] * self.rates[before])
        rotation = self.rotation[before] @ turn
        return Mesh(time, ends, position, velocity, rotation, rates, speeds, commands)


def straight_lines(
    start: Stance,
    course: Course,
    legs: Sequence[Array],
    acceleration: float,
    speed: float,
    step: float,
) -> Mesh:
    """The first guess: level and hovering, with a node at every corner, so that it cuts none."""
    points, durations, counts = [start.position, start.position], [], []
    for checkpoint, corners in zip(course.checkpoints, legs, strict=True):
        lengths = np.linalg.norm(np.diff(corners, axis=0), axis=1)
        seconds = np.maximum(np.sqrt(2.0 * lengths / acceleration), lengths / speed)
        seconds += _TURN_TIME / len(lengths)
        if checkpoint.ends_frame:
            seconds = lengths / math.sqrt(acceleration * _RUN_UP)
        nodes = np.maximum(np.ceil(seconds / step).astype(int), _LEAST_NODES)
        for first, last, count in zip(corners, corners[1:], nodes, strict=False):
            share = np.linspace(0.0, 1.0, count + 1)[1:, None]
            share -= _EASE * np.sin(math.tau * share) / math.tau
            points.append(first + share * (last - first))
        durations.append(seconds.sum())
        counts.append(nodes.sum())
    time, ends = _nodes(np.array(durations), np.array(counts))
    level = np.tile(so3.from_yaw_pitch_roll(start.yaw), (len(time), 1, 1))
    position, hover = np.vstack(points), np.ones((len(time), 4))
    velocity = np.diff(position, axis=0, append=position[-1:]) / _steps(time)[:, None]
    return Mesh(time, ends, position, velocity, level, np.zeros_like(position), hover, hover)


def _nodes(durations: Array, nodes: Array) -> tuple[Array, NDArray[np.intp]]:
    counts = nodes.astype(np.intp)
    steps = np.concatenate([[0.0, _FIRST_STEP], np.repeat(durations / counts, counts)])
    return steps.cumsum(), 1 + counts.cumsum()


def _steps(time: Array) -> Array:
    lengths = np.diff(time)
    return np.append(lengths, lengths[-1])


def _between(wanted: Array, known: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(wanted, known, column) for column in rows.T])
