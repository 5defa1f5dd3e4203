"""Puts samples in time order for the filter, and carries its state forward to the present."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.estimator import EstimatorSettings
from flightstack.errors import InputError
from flightstack.estimation.gate import Gate, Verdict
from flightstack.estimation.inertial import ImuHistory, Motion, reckon
from flightstack.estimation.kalman import Comparison, KalmanFilter
from flightstack.estimation.records import Estimate, Innovation
from flightstack.lie import so3
from flightstack.vehicle import ImuSample, PoseSample

_IMU_SILENCE = 0.03  # s without an arrival, after which poses stop waiting for the IMU
_GAP = 0.06  # s without a fused pose, after which corrections are blended in for as long
_SURPRISE = 25.0  # NIS; a consistent filter exceeds it once in 3,000 poses
_CALM_POSES, _CALM_TIME = 10, 0.4  # poses and seconds without a surprise, to have converged
_STRAIN = 5  # surprises in a row that put the attitude in doubt
_REST_SPEED, _REST_TIME = 0.1, 1.5  # m/s and s; a smooth hover can look still for a moment
_CLOCK_JUMP = 1.0  # s. A sample this far from all others is corrupt, unless its successors agree.
_CLOCK_VOTES = 3
_DISTANCE_MAX = 1e6  # m
_TIME_MAX = 1e10  # s


class Estimator:
    """Feed it samples as they arrive, and ask for an `estimate` whenever one is needed.

    `marker_offset` runs from the centre of mass to the mocap body's origin, in body axes. The
    airframe gives the sensors' ranges. No sample makes it raise or return a non-finite value.
    Set `armed` while the motors may turn: no start-up rule then applies, and no jump is believed.
    """

    _newest_pose_time: float

    def __init__(
        self,
        settings: EstimatorSettings | None = None,
        marker_offset: ArrayLike = (0.0, 0.0, 0.0),
        airframe: Airframe | None = None,
    ) -> None:
        self._settings, self._airframe = settings or EstimatorSettings(), airframe or Airframe()
        self._marker_offset = np.array(marker_offset, dtype=float)
        if self._marker_offset.shape != (3,) or not np.isfinite(self._marker_offset).all():
            raise InputError("must be three finite numbers", key="marker_offset")
        self._estimate: Estimate | None = None
        self._innovations: deque[Innovation] = deque(maxlen=64)
        self._last_fused_time = -math.inf
        self.armed = False
        self._poses_given_up = False
        self._start_over()

    @property
    def converged(self) -> bool:
        """Whether poses and IMU have agreed for a while. Only a restart on the ground ends it."""
        return self._converged

    @property
    def last_fused_time(self) -> float:
        """The capture time of the last accepted pose; −∞ before the first."""
        return self._last_fused_time

    @property
    def last_imu_time(self) -> float:
        """The time of the newest usable IMU sample; −∞ before the first."""
        return self._imu.times[-1] if self._imu.times else -math.inf

    @property
    def time_offset(self) -> float:
        """Seconds by which poses are captured later than their stamps say, as estimated."""
        return self._filter.time_offset if self._filter else 0.0

    def add_imu(self, sample: ImuSample) -> None:
        """Samples that are not finite, or not newer than the last, are ignored."""
        reading = (*sample.gyro.tolist(), *sample.accelerometer.tolist())
        if not (math.isfinite(sum(reading)) and self._on_clock(sample)):
            return
        if sample.time <= self.last_imu_time:
            return
        if not self._imu.append(sample.time, reading):
            return
        self._imu_arrival = sample.arrival
        self._fuse_waiting()
        horizon = sample.time - self._settings.latency_max
        if self._filter is None:
            self._imu.forget_before(horizon)
        elif self._filter.motion.time < horizon - 0.02:  # in batches, which is cheaper
            self._filter.predict(horizon)
            self._imu.forget_before(horizon)

    def add_pose(self, pose: PoseSample) -> Innovation | None:
        """Fuse a pose at its capture time, and return the oldest innovation not yet returned.

        That is this pose's, unless poses have come ahead of the IMU: those wait for it, and their
        innovations come from later calls. Invalid and out-of-order poses have none.
        """
        usable = _is_valid(pose) and self._on_clock(pose) and not self._poses_given_up
        if usable and pose.time > self._newest_pose_time:
            self._newest_pose_time = pose.time
            self._waiting.append(pose)
            self._fuse_waiting()
        return self._innovations.popleft() if self._innovations else None

    def give_up_poses(self) -> None:
        """Fuse no pose from now on. A coasting filter's gates widen until anything would pass."""
        self._poses_given_up = True
        self._waiting.clear()

    def estimate(self) -> Estimate | None:
        """The newest state; None only until an IMU sample and a pose have both come."""
        if self._filter is None:
            return self._estimate
        motion, biases = self._present(self._filter), np.array(self._filter.biases)
        position, velocity = np.array(motion.position), np.array(motion.velocity)
        if (blend := self._blend_at(motion.time)) is not None:
            position, velocity = position + blend[0], velocity + blend[1]
        reading = self._imu.reading_at(motion.time) - biases
        rotation = so3.from_quaternion_wxyz(motion.quaternion_wxyz)
        self._estimate = Estimate(
            motion.time,
            position,
            velocity,
            rotation,
            reading[:3],
            reading[3:],
            biases[:3],
            biases[3:],
            self._filter.position_deviation(motion.time),
            math.sqrt(self._imu.rate_variance),
            math.sqrt(self._imu.force_variance),
            np.array(self._imu.gyro_integral),
            motion.time > self.last_imu_time,
        )
        return self._estimate

    def covariance(self) -> Array | None:
        """The 15×15 covariance of the newest state's error, without the blend after a gap.

        In order: position, velocity, attitude (world axes), gyro bias, accelerometer bias.
        """
        if self._filter is None:
            return None
        return self._filter.covariance_at(self.last_imu_time)[:15, :15].copy()

    def _start_over(self) -> None:
        airframe = self._airframe
        self._imu = ImuHistory(self._settings, airframe.gyro_range, airframe.accelerometer_range)
        self._filter: KalmanFilter | None = None
        self._waiting: deque[PoseSample] = deque()
        self._reckoned: Motion | None = None  # the filter's state, carried forward
        self._blend: tuple[float, Array] | None = None  # time; position and velocity to add then
        self._clock: float | None = None
        self._off_clock = 0
        self._newest_pose_time = -math.inf
        self._imu_arrival = self._gap_end = -math.inf
        self._converged = False
        self._calm_since, self._calm_poses, self._surprises = 0.0, 0, 0

    def _on_clock(self, sample: ImuSample | PoseSample) -> bool:
        """Whether the stamp is credible. A single wild one would shut out all later samples."""
        time = sample.time
        if not abs(time) < _TIME_MAX or time > sample.arrival + _GAP:
            return False
        if self._clock is not None and abs(time - self._clock) > _CLOCK_JUMP:
            self._off_clock += 1
            if self._off_clock < _CLOCK_VOTES:
                return False
            self._start_over()
        self._clock = time if self._clock is None else max(self._clock, time)
        self._off_clock = 0
        return True

    def _fuse_waiting(self) -> None:
        covered = max(self.last_imu_time, self._newest_pose_time - self._settings.latency_max)
        if self._waiting and self._waiting[-1].arrival - self._imu_arrival > _IMU_SILENCE:
            covered = math.inf
        while self._waiting and self._waiting[0].time <= covered:
            pose = self._waiting.popleft()
            if self._filter is not None:
                if pose.time > self._filter.motion.time:
                    self._fuse(self._filter, pose)
            elif self._imu.times:
                self._filter = KalmanFilter(self._settings, self._marker_offset, self._imu, pose)
                self._gate = Gate(self._settings, pose)
                self._last_fused_time = self._calm_since = pose.time

    def _fuse(self, kalman: KalmanFilter, pose: PoseSample) -> None:
        if pose.time - self._last_fused_time > _GAP:
            self._gap_end = pose.time
        rejoining = self._converged and pose.time - self._gap_end < _GAP
        before = self._present(kalman, pose.time) if rejoining else None
        kalman.predict(pose.time)
        self._imu.forget_before(pose.time)
        comparison, previous = kalman.compare(pose), self._gate.previous
        verdict = self._judge(kalman, pose, comparison)
        accepted = verdict in (Verdict.ACCEPT, Verdict.RESTART)
        self._innovations.append(comparison.innovation(pose.time, accepted))
        if verdict is Verdict.REJECT:
            return

        interval = pose.time - previous.time
        if verdict is Verdict.RESTART:
            velocity = np.array(kalman.motion.velocity)
            if interval < _GAP:
                velocity = (pose.position - previous.position) / max(interval, 1e-3)
            if not (self._converged or self.armed):  # wrong poses may have taught it
                self._filter = kalman = KalmanFilter(
                    self._settings, self._marker_offset, self._imu, pose
                )
            kalman.restart(pose, velocity)
            self._converged &= self.armed
            self._blend = before = None
            self._calm_since, self._calm_poses, self._surprises = pose.time, 0, 0
        elif verdict is Verdict.POSITION_ONLY:
            self._correct(kalman, kalman.position_only(comparison))
        else:
            kalman.measure_scatter(comparison.residual)
            self._correct(kalman, comparison)
            if pose.time > self.last_imu_time and previous.time == self._last_fused_time:
                turn = so3.log(previous.rotation.T @ pose.rotation) / max(interval, 1e-3)
                self._imu.hold_rates(tuple((turn + kalman.biases[:3]).tolist()))
            self._calm_poses += 1
            if self._calm_poses >= _CALM_POSES and pose.time - self._calm_since >= _CALM_TIME:
                self._converged = True
        self._reckoned = None
        if accepted:
            self._last_fused_time = pose.time
        if before is not None and self._settings.rejoin_time:
            jump = np.subtract(before[1:3], self._present(kalman)[1:3])
            pending = self._blend_at(before.time)
            self._blend = (before.time, jump if pending is None else jump + pending)

    def _judge(self, kalman: KalmanFilter, pose: PoseSample, comparison: Comparison) -> Verdict:
        still_for = (
            self._imu.still_for if math.hypot(*kalman.motion.velocity) < _REST_SPEED else 0.0
        )
        if self._gate.repeats(pose) and not still_for:
            return Verdict.REJECT
        # In flight, a wrong attitude soon shows in the positions. At rest only a wrong tilt does,
        # so there a pose that also agrees with gravity is as good as the filter.
        rival = (
            still_for > _REST_TIME
            and pose.rotation[2].dot(self._imu.reading_at(pose.time)[3:]) > 0.9 * GRAVITY
        )
        return self._gate.judge(
            pose,
            comparison,
            kalman.motion.velocity,
            armed=self.armed,
            converged=self._converged,
            attitude_confirmed=self._surprises < _STRAIN and not rival,
        )

    def _correct(self, kalman: KalmanFilter, comparison: Comparison) -> None:
        """One surprising pose is blamed on the cameras, several in a row on the filter."""
        if comparison.nis <= _SURPRISE:
            self._surprises = 0
        else:
            self._surprises += 1
            self._calm_since, self._calm_poses = kalman.motion.time, 0
            if self._surprises == 1:
                comparison = kalman.doubt_pose(comparison, comparison.nis / _SURPRISE)
            else:
                comparison = kalman.doubt_state(comparison)
        kalman.correct(comparison)

    def _present(self, kalman: KalmanFilter, at_least: float = -math.inf) -> Motion:
        motion = self._reckoned
        if motion is None or motion.time < kalman.motion.time:
            motion = kalman.motion
        for stretch in self._imu.stretches(motion.time, max(self.last_imu_time, at_least)):
            motion = reckon(motion, stretch, kalman.biases)
        self._reckoned = motion
        return motion

    def _blend_at(self, time: float) -> Array | None:
        if self._blend is None:
            return None
        lifetimes = (time - self._blend[0]) / self._settings.rejoin_time
        return self._blend[1] * math.exp(-lifetimes) if lifetimes < 15.0 else None


def _is_valid(pose: PoseSample) -> bool:
    """Whether the position is finite and the matrix a rotation. NaN fails every comparison."""
    (a, b, c), (d, e, f), (g, h, i) = pose.rotation.tolist()
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    # Of all matrices with this norm, only rotations reach a determinant of 1.
    return (
        abs(math.hypot(a, b, c, d, e, f, g, h, i) - math.sqrt(3.0)) < 1e-3
        and abs(determinant - 1.0) < 1e-3
        and math.hypot(*pose.position.tolist()) < _DISTANCE_MAX
    )
