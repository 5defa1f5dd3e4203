"""A Kalman filter for a moving point, from positions and perhaps velocities at uneven times."""

import math
from dataclasses import dataclass

import numpy as np

from flightstack.arrays import Array

_JERK_MEMORY = 2.0  # s
_MISFIT_MEMORY = 0.7  # s
_WANDER = 2e-4  # m²/s
_SCATTER_SHARE = 0.05  # of each measurement
_SPEED_AT_FIRST = 2.0  # m/s, deviation


@dataclass(frozen=True)
class Tuning:
    position_noise: float  # m, at least; more is measured
    snap: float  # m²/s⁷, spectral density: how freely the point changes its motion
    jump: float  # m from the prediction, beyond which the point is somewhere new
    silence: float  # s, after which its old motion says nothing
    velocity_noise: float = 0.02  # m/s, at least
    outlier: float = math.inf  # deviations from the prediction, beyond which one alone is dropped


class MotionFilter:
    """The three axes are alike and independent, so they share one covariance."""

    def __init__(self, tuning: Tuning) -> None:
        self.time = -math.inf  # of the last measurement
        self.misfit = 0.0  # m², of late: how far the positions lay from its predictions
        self._tuning = tuning
        self.motion = np.zeros((4, 3))  # position, velocity, acceleration, jerk
        self._covariance = np.eye(4)
        self._doubting = False
        self._scatter, self._innovations = [0.0, 0.0], np.zeros((2, 3))  # of position and velocity

    def add(self, time: float, position: Array, velocity: Array | None = None) -> None:
        tuning, elapsed = self._tuning, max(time - self.time, 0.0)
        self.time = max(time, self.time)
        if elapsed > tuning.silence:
            self._restart(position, velocity)
            return
        transition = _transitions(np.array([elapsed]))[0]
        self.motion = transition @ self.motion
        self._covariance = transition @ self._covariance @ transition.T
        self._covariance += tuning.snap * elapsed * np.outer(*[transition[:, 3]] * 2)
        if velocity is not None:  # a given velocity need not be the derivative of the positions
            self._covariance[0, 0] += _WANDER * elapsed
        surprise = math.dist(position.tolist(), self.motion[0].tolist())
        deviation = math.sqrt(self._covariance[0, 0] + tuning.position_noise**2)
        doubted, self._doubting = self._doubting, surprise > tuning.outlier * deviation
        if self._doubting and not doubted:
            return
        if surprise > tuning.jump + 3.0 * deviation:
            self._restart(position, velocity)
            return
        self.misfit += -math.expm1(-elapsed / _MISFIT_MEMORY) * (surprise**2 - self.misfit)
        self._fuse(0, position, tuning.position_noise)
        if velocity is not None:
            self._fuse(1, velocity, tuning.velocity_noise)

    def _restart(self, position: Array, velocity: Array | None) -> None:
        self.motion = np.zeros((4, 3))
        self.motion[0] = position
        speed = _SPEED_AT_FIRST
        if velocity is not None:
            self.motion[1], speed = velocity, self._tuning.velocity_noise
        self._covariance = np.diag([self._tuning.position_noise, speed, 2.0, 2.0]) ** 2

    def _fuse(self, row: int, measured: Array, noise: float) -> None:
        innovation, column = measured - self.motion[row], self._covariance[:, row].copy()
        # A manoeuvre moves the innovations smoothly, so their changes are the noise alone.
        change, self._innovations[row] = innovation - self._innovations[row], innovation
        self._scatter[row] += _SCATTER_SHARE * (change @ change / 6.0 - self._scatter[row])
        gain = column / (column[row] + max(noise * noise, self._scatter[row]))
        self.motion += np.outer(gain, innovation)
        self._covariance -= np.outer(gain, column)


def carried_on(motion: Array, seconds: Array) -> Array:
    """(n, 4, 3): a filter's `motion`, so long after its `time`."""
    return _transitions(seconds) @ motion


def _transitions(seconds: Array) -> Array:
    """(n, 4, 4). The jerk fades, so that a long prediction stays sane."""
    time, memory = seconds, _JERK_MEMORY
    once = -memory * np.expm1(-time / memory)
    twice = memory * (time - once)
    matrices = np.tile(np.eye(4), (len(time), 1, 1))
    matrices[:, 0, 1] = matrices[:, 1, 2] = time
    matrices[:, 0, 2] = 0.5 * time * time
    matrices[:, :, 3] = np.column_stack(
        [memory * (0.5 * time * time - twice), twice, once, 1.0 - once / memory]
    )
    return matrices
