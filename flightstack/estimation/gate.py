"""Decides, when a pose and the prediction disagree, which of them is wrong."""

import math
from enum import Enum, auto

from flightstack.config.estimator import EstimatorSettings
from flightstack.estimation.kalman import Comparison
from flightstack.lie import so3
from flightstack.vehicle import PoseSample

_DEVIATIONS = 5.0
# No markers are this much further round than the gyro says, however unsure the filter is, unless
# it is unsure by as much again. This keeps 90° jumps out through IMU gaps and impacts.
_ATTITUDE_MAX = math.radians(70.0)
# Two poses this close in time belong to one motion if a vehicle could have made the step.
_FRAME_MAX = 0.021  # s
_RATE_MAX = 45.0  # rad/s
_SPIN_MAX = 600.0  # rad/s²
_TURN_NOISE = math.radians(5.0)  # from the cameras, and from their stamps in a fast turn
_SPEED_CHANGE_MAX = 3.0  # m/s
_PATIENCE = 3  # poses, when the filter is the likelier culprit


class Verdict(Enum):
    ACCEPT = auto()
    POSITION_ONLY = auto()  # the markers were matched wrongly, but their centre is right
    REJECT = auto()
    RESTART = auto()  # the filter is wrong: start again from this pose


class Gate:
    def __init__(self, settings: EstimatorSettings, first: PoseSample) -> None:
        self._settings = settings
        self._attitude_gate = math.radians(settings.attitude_gate_deg)
        self.previous = self._earlier = first
        self._velocity = (0.0, 0.0, 0.0)  # m/s, the filter's at the last accepted pose
        self._unbroken = True  # the poses have not jumped since the last accepted one
        self._misses = 0
        self._first_miss = 0.0  # s

    def repeats(self, pose: PoseSample) -> bool:
        """Whether the pose is the last one bit for bit, as some systems send when occluded."""
        previous = self.previous
        return (
            pose.position.tolist() == previous.position.tolist()
            and pose.rotation.tolist() == previous.rotation.tolist()
        )

    def judge(
        self,
        pose: PoseSample,
        comparison: Comparison,
        velocity: tuple[float, float, float],
        *,
        armed: bool,
        converged: bool,
        attitude_confirmed: bool,
    ) -> Verdict:
        """`attitude_confirmed`: positions and accelerometer bear out the filter's attitude."""
        miss, variance = comparison.residual.tolist(), comparison.spread.diagonal().tolist()
        position_limit = self._settings.position_gate + _DEVIATIONS * math.sqrt(max(variance[:3]))
        deviation = math.sqrt(max(variance[3:]))
        attitude_limit = min(
            self._attitude_gate + _DEVIATIONS * deviation, max(_ATTITUDE_MAX, 3.0 * deviation)
        )
        position_fits = math.hypot(*miss[:3]) < position_limit
        earlier, previous = self._earlier, self.previous
        self._earlier, self.previous = previous, pose
        if position_fits and math.hypot(*miss[3:]) < attitude_limit:
            self._velocity, self._unbroken, self._misses = velocity, True, 0
            return Verdict.ACCEPT

        self._misses += 1
        if self._misses == 1:
            self._first_miss = pose.time
        self._unbroken = self._unbroken and self._follows(earlier, previous, pose)
        overdue = pose.time - self._first_miss >= self._settings.relock_time
        # A jump is believed only on the ground, where somebody may have moved the vehicle.
        believable = not converged or (overdue and not (position_fits and attitude_confirmed))
        if self._misses >= _PATIENCE and (self._unbroken or (believable and not armed)):
            self._unbroken, self._misses = True, 0
            return Verdict.RESTART
        return Verdict.POSITION_ONLY if position_fits else Verdict.REJECT

    def _follows(self, earlier: PoseSample, previous: PoseSample, pose: PoseSample) -> bool:
        """Whether `pose` continues the motion of the two before it."""
        interval = pose.time - previous.time
        turn = so3.log(previous.rotation.T @ pose.rotation)
        expected = so3.log(earlier.rotation.T @ previous.rotation)
        expected *= interval / max(previous.time - earlier.time, 1e-3)
        stray = math.dist(pose.position - previous.position, [interval * v for v in self._velocity])
        return (
            interval < _FRAME_MAX
            and stray < _SPEED_CHANGE_MAX * interval + 0.01
            and math.hypot(*turn) < _RATE_MAX * interval
            and math.dist(turn, expected) < _SPIN_MAX * interval**2 + _TURN_NOISE
        )
