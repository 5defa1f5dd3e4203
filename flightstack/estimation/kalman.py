"""The error-state Kalman filter itself, which lives at the time of the newest fused pose.

The error is (δp, δv, δθ, δb_gyro, δb_accelerometer, δτ). δθ is in world axes, R = exp(δθ) R̂, so its
dynamics do not contain the body rates and the linearisation holds however fast the body turns:

    δṗ = δv        δv̇ = −(R f)^ δθ − R δb_accelerometer        δθ̇ = −R δb_gyro

A pose stamped t measures p + R r and R at time t + τ, where r is the marker offset.
"""

import math
from typing import NamedTuple

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY
from flightstack.config.estimator import EstimatorSettings
from flightstack.estimation.inertial import ImuHistory, Motion, Six, reckon
from flightstack.estimation.records import Innovation
from flightstack.lie import so3
from flightstack.vehicle import PoseSample

_P, _V, _THETA, _GYRO, _FORCE = (slice(first, first + 3) for first in range(0, 15, 3))
_TAU, _SIZE = 15, 16
_IDENTITY = np.eye(_SIZE)
_SPAN_MAX = 0.021  # s, of one covariance step
_START_SPEED = 2.0  # m/s, the deviation of an unknown velocity
_OFFSET_WALK = 0.03  # of settings.time_offset, per √s
_OFFSET_MAX = 0.05  # s
# Slower than this, the motion that reveals τ is mostly sensor noise, which would bias it.
_REVEALING_RATE = 1.0  # rad/s
_REVEALING_SPEED = 0.5  # m/s
_CATCH_UP_TIME = 0.03  # s, over which a persistent miss is assumed to have built up
_SCATTER_POSES = 30.0  # over which their scatter is averaged
_SCATTER_CLIP = 6.0  # times the variance so far, so that an outlier counts for little
_SCATTER_SHARE = 0.6  # of the residuals' variance; the rest is the filter's own
_SCATTER_MAX = 25.0  # times the settings' variance
_MISFIT_NOISE = 0.005  # m, of the position of a pose whose markers were matched wrongly


class Comparison(NamedTuple):
    """A pose against the filter's prediction: position in the first three rows, then attitude."""

    residual: Array
    jacobian: Array
    noise: Array  # covariance
    cross: Array  # P Hᵀ
    spread: Array  # H P Hᵀ + noise
    weight: Array  # its inverse
    nis: float

    def innovation(self, time: float, accepted: bool) -> Innovation:
        residual, deviation = self.residual, np.sqrt(self.spread.diagonal())
        return Innovation(
            time, residual[:3], residual[3:], deviation[:3], deviation[3:], self.nis, accepted
        )


class KalmanFilter:
    motion: Motion
    rotation: Array  # the matrix of the motion's quaternion

    def __init__(
        self, settings: EstimatorSettings, marker_offset: Array, imu: ImuHistory, pose: PoseSample
    ) -> None:
        self._settings, self._marker_offset, self._imu = settings, marker_offset, imu
        self.biases: Six = (0.0,) * 6
        self.time_offset = 0.0  # s, τ
        start = np.repeat([0.0, settings.gyro_bias, settings.accelerometer_bias], [9, 3, 3])
        self.covariance = np.diag(np.append(start, settings.time_offset) ** 2)
        walks = np.repeat(
            [0.0, settings.gyro_bias_walk, settings.accelerometer_bias_walk], [9, 3, 3]
        )
        self._walks = np.diag(np.append(walks, _OFFSET_WALK * settings.time_offset) ** 2)
        self._pose_noise = np.diag(
            np.repeat([settings.position_noise, settings.attitude_noise], 3) ** 2
        )
        self._least_scatter = (settings.position_noise**2, settings.attitude_noise**2)
        self._scatter, self._last_residual, self._slow = [*self._least_scatter], [0.0] * 6, True
        self._transition = _IDENTITY.copy()
        self.restart(pose, np.zeros(3))

    def restart(self, pose: PoseSample, velocity: Array) -> None:
        """Take position and attitude from `pose`, and doubt the velocity. Keep the biases."""
        self._place(
            pose.time, pose.position - pose.rotation @ self._marker_offset, velocity, pose.rotation
        )
        covariance, settings = self.covariance, self._settings
        covariance[:9] = covariance[:, :9] = 0.0
        # Generous: this pose may be a poor one, and is not corrected for τ.
        deviations = [10.0 * settings.position_noise, _START_SPEED, 10.0 * settings.attitude_noise]
        covariance[:9, :9] = np.diag(np.repeat(deviations, 3) ** 2)

    def predict(self, time: float) -> None:
        while self.motion.time < time:
            self.motion, self.rotation, self.covariance = self._step(
                self.motion, self.rotation, self.covariance, time
            )

    def covariance_at(self, time: float) -> Array:
        """What `predict` would give, without moving the filter."""
        motion, rotation, covariance = self.motion, self.rotation, self.covariance
        while motion.time < time:
            motion, rotation, covariance = self._step(motion, rotation, covariance, time)
        return covariance

    def position_deviation(self, time: float) -> float:
        """Roughly what `covariance_at` would give along one axis, for far less work."""
        age, variances = time - self.motion.time, self.covariance.diagonal()[:6].tolist()
        carried = math.sqrt(sum(variances[_P]) / 3.0) + age * math.sqrt(sum(variances[_V]) / 3.0)
        return math.sqrt(carried**2 + self._imu.force_density * age**3 / 3.0)

    def compare(self, pose: PoseSample) -> Comparison:
        """Linearise the measurement of a pose captured at the filter's time."""
        rotation, offset = self.rotation, self.time_offset
        reading, biases = self._imu.reading_at(pose.time), self.biases
        rates = rotation.dot([reading[axis] - biases[axis] for axis in range(3)])
        lever = rotation.dot(self._marker_offset)
        velocity = so3.cross(rates, lever) + self.motion.velocity
        drift = np.concatenate([velocity, rates])  # of the pose, per second
        residual = np.concatenate(
            [pose.position - lever - self.motion.position, so3.log(pose.rotation.dot(rotation.T))]
        )
        residual -= offset * drift

        jacobian = _POSE_ROWS.copy()
        jacobian[:3, _THETA] = so3.hat(-lever)
        jacobian[0, 3] = jacobian[1, 4] = jacobian[2, 5] = offset
        self._slow = False
        if rates.dot(rates) > _REVEALING_RATE**2:
            jacobian[:, _TAU] = drift
        elif velocity.dot(velocity) > _REVEALING_SPEED**2:
            jacobian[:3, _TAU] = velocity
        else:
            self._slow = True
        jitter = self._settings.time_noise * drift
        return self._weigh(residual, jacobian, self._pose_noise + jitter[:, None] * jitter)

    def position_only(self, comparison: Comparison) -> Comparison:
        noise = comparison.noise[:3, :3] + _MISFIT_NOISE**2 * _IDENTITY[:3, :3]
        return self._weigh(comparison.residual[:3], comparison.jacobian[:3], noise)

    def doubt_pose(self, comparison: Comparison, factor: float) -> Comparison:
        """The comparison with the pose made noisier, so that its NIS falls by `factor`."""
        noise = comparison.noise + (factor - 1.0) * comparison.spread
        return self._weigh(comparison.residual, comparison.jacobian, noise)

    def doubt_state(self, comparison: Comparison) -> Comparison:
        """Widen the covariance along the miss, so that the update moves state and not biases."""
        residual = comparison.residual
        for rows, target in ((slice(0, 3), _P), (slice(3, len(residual)), _THETA)):
            miss = residual[rows]
            if miss.dot(miss) > 3.0 * comparison.spread[rows, rows].trace():
                widening = miss[:, None] * miss
                self.covariance[target, target] += widening
                if target is _P:
                    self.covariance[_V, _V] += widening / _CATCH_UP_TIME**2
        return self._weigh(residual, comparison.jacobian, comparison.noise)

    def measure_scatter(self, residual: Array) -> None:
        """Raise the poses' noise above the settings if they scatter more, while all is slow.

        Successive residuals differ by noise alone, whatever steady error the filter has.
        """
        residuals, before = residual.tolist(), self._last_residual
        self._last_residual = residuals
        if not self._slow:
            return
        for block, least in enumerate(self._least_scatter):
            rows, scatter = slice(3 * block, 3 * block + 3), self._scatter[block]
            seen = min(
                math.dist(residuals[rows], before[rows]) ** 2 / 6.0,
                _SCATTER_CLIP * max(scatter, least),
            )
            self._scatter[block] = scatter = scatter + (seen - scatter) / _SCATTER_POSES
            variance = min(max(_SCATTER_SHARE * scatter, least), _SCATTER_MAX * least)
            for row in range(rows.start, rows.stop):
                self._pose_noise[row, row] = variance

    def correct(self, comparison: Comparison) -> None:
        gain = comparison.cross.dot(comparison.weight)
        # Joseph's form stays positive definite when a precise pose ends a long gap.
        keep = _IDENTITY - gain.dot(comparison.jacobian)
        covariance = keep.dot(self.covariance).dot(keep.T) + gain.dot(comparison.noise).dot(gain.T)
        self.covariance = 0.5 * (covariance + covariance.T)
        error, motion = gain.dot(comparison.residual), self.motion
        self._place(
            motion.time,
            error[_P] + motion.position,
            error[_V] + motion.velocity,
            so3.exp(error[_THETA]).dot(self.rotation),
        )
        self.biases = tuple((error[9:_TAU] + self.biases).tolist())
        self.time_offset = min(max(self.time_offset + error.item(_TAU), -_OFFSET_MAX), _OFFSET_MAX)

    def _place(self, time: float, position: Array, velocity: Array, rotation: Array) -> None:
        self.rotation = rotation
        self.motion = Motion(
            time,
            tuple(position.tolist()),
            tuple(velocity.tolist()),
            tuple(so3.to_quaternion_wxyz(rotation).tolist()),
        )

    def _weigh(self, residual: Array, jacobian: Array, noise: Array) -> Comparison:
        cross = self.covariance.dot(jacobian.T)
        spread = jacobian.dot(cross) + noise
        weight = np.linalg.inv(spread)
        nis = float(residual.dot(weight).dot(residual))
        return Comparison(residual, jacobian, noise, cross, spread, weight, nis)

    def _step(
        self, start: Motion, start_rotation: Array, covariance: Array, limit: float
    ) -> tuple[Motion, Array, Array]:
        """Reckon sample by sample towards `limit`, then carry the covariance there in one step."""
        motion, attitude_variance, velocity_variance = start, 0.0, 0.0
        for stretch in self._imu.stretches(start.time, min(limit, start.time + _SPAN_MAX)):
            attitude_variance += stretch.rate_density * (stretch.end - motion.time)
            velocity_variance += stretch.force_density * (stretch.end - motion.time)
            motion = reckon(motion, stretch, self.biases)
        span = motion.time - start.time
        rotation = so3.from_quaternion_wxyz(motion.quaternion_wxyz)

        (x0, y0, z0), (x1, y1, z1) = start.velocity, motion.velocity
        push = so3.hat((x0 - x1, y0 - y1, z0 - z1 - GRAVITY * span))  # −(∫ R f dt)^
        turn = (start_rotation + rotation) * (-0.5 * span)  # −∫ R dt
        transition = self._transition
        transition[0, 3] = transition[1, 4] = transition[2, 5] = span
        transition[_V, _THETA] = push
        transition[_V, _GYRO] = push.dot(turn) * 0.5
        transition[_V, _FORCE] = transition[_THETA, _GYRO] = turn
        transition[_P, 6:] = transition[_V, 6:] * (0.5 * span)

        covariance = transition.dot(covariance).dot(transition.T) + self._walks * span
        shared = 0.5 * span * velocity_variance
        gained = (shared * span / 1.5, shared, shared, velocity_variance, attitude_variance)
        covariance.reshape(-1)[_NOISE_ENTRIES] += gained
        return motion, rotation, covariance


_POSE_ROWS = _IDENTITY[[0, 1, 2, 6, 7, 8]]
# The flat indices of the diagonals of the blocks pp, pv, vp, vv and θθ, one row an axis.
_NOISE_ENTRIES = np.array(
    [
        [
            (row + axis) * _SIZE + column + axis
            for row, column in ((0, 0), (0, 3), (3, 0), (3, 3), (6, 6))
        ]
        for axis in range(3)
    ]
)
