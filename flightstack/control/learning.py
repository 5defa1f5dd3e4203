"""Learns the vehicle in flight: an extended Kalman filter on the controller's own model.

The commands drive the model, and the gyro and the estimator's position correct its motion and its
coefficients together. The accelerometer plays no part, so vibration hardly reaches what is learnt,
nor the velocity that controllers see.
"""

import functools
import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control import coefficients
from flightstack.control.commands import CommandHistory
from flightstack.control.delay_search import RESOLUTION, DelaySearch
from flightstack.control.model import MOTION
from flightstack.control.response import Response
from flightstack.control.rollout import Rollout
from flightstack.control.uncertainty import FORGETTING, SIZE, Uncertainty, learnt
from flightstack.estimation import Estimate
from flightstack.lie import so3

_MOTION = slice(0, MOTION.size)
_POSITION, _VELOCITY = MOTION["position"], MOTION["velocity"]
_TURN, _RATES = MOTION["turn"], MOTION["body_rates"]
_MEASURED = slice(_POSITION.start, _TURN.stop)
_FORCE, _TORQUE = learnt("force"), learnt("torque")
_DELAY = learnt("delay").start
_OF_RESPONSE = ("delay", "log_lag", "log_effect", "yaw_lead", "damping")
_OF_AIR = ("curvature", "thrust_bend", "thrust_tilt", "rotor_drag", "frame_drag", "lift", "wind")

_GAP = 0.05  # s without an estimate, after which the model's error says nothing
_GYRO_NOISE = 0.01  # rad/s in a tick's mean, besides the vibration
_GYRO_MISFIT = 0.01  # of the rates
_POSE_TURN_NOISE = 0.015  # rad between two poses, which stand in for a silent gyro
_POSE_TURN_MISFIT = 0.1  # of that turn, from their stamps
_POSITION_DOUBT = 1.3  # times the estimator's deviation, since its errors last for several ticks
_CUSHION_DRIFT = 0.08  # of the thrust scale in a second, near the floor
_SURPRISE = 16.0  # squared deviations of three measurements, which chance exceeds once in 900
_MISFIT, _MISFIT_TIME = 6.0, 0.1  # their mean over these seconds, that puts the delay in doubt
_CATCH_UP = 0.05  # s, over which a surprise is assumed to have built up
_LOST = 0.05  # m between the model and the estimate, beyond which the model starts again
_COASTING = 0.008  # m of doubt in the estimate, beyond which it teaches nothing lasting
_LIVELY = 0.4  # rad/s of change in the rate command, below which noise would bias the response


class Exposure(Enum):
    """What acts on the vehicle, and so what its motion can teach."""

    GROUND = auto()  # it stands: the floor takes force and torque
    UNSURE = auto()  # it may be touching something, or its position is not measured
    LIFTING = auto()  # it is light on its legs, which may still touch
    CUSHION = auto()  # it flies, but on the floor's air cushion
    FREE_AIR = auto()


class _Lesson(NamedTuple):
    """What an observation leaves to be learnt."""

    last: Estimate  # the one before
    exposure: Exposure
    restarted: bool  # position and velocity were taken from the estimate
    before: Array  # the motion at `last`
    expected: Array  # and at the observation, uncorrected
    miss: Array  # of the position and the turn
    turn_noise: float


class ModelFilter:
    """Owns the model's `motion` at the last estimate, its `coefficients`, and their covariance."""

    def __init__(self, airframe: Airframe, delay: float, commands: CommandHistory) -> None:
        self._values = values = np.append(
            np.zeros(MOTION.size), coefficients.stated(airframe, delay)
        )
        self._stated = values[MOTION.size : SIZE].copy()
        self.motion, self.coefficients = values[: MOTION.size], values[MOTION.size :]
        self._rollout = Rollout(self.coefficients, commands)
        self._uncertainty = Uncertainty(airframe, self.motion, self.coefficients, commands)
        self._covariance = self._uncertainty.covariance
        self._lower, self._upper = np.full((2, SIZE), [[-math.inf], [math.inf]])
        self._lower[MOTION["rotors"]] = 0.0
        self._lower[MOTION.size :], self._upper[MOTION.size :] = coefficients.bounds(airframe)
        self._last: Estimate | None = None
        self._lesson: _Lesson | None = None
        self._gain = np.zeros((6, SIZE))  # transposed
        self._search = DelaySearch(commands)
        self._misfit = 0.0  # the gyro's squared miss over its variance, of late
        self._liveliness = 0.0  # rad/s

    @property
    def delay(self) -> float:
        return self._values.item(_DELAY)

    @property
    def delay_deviation(self) -> float:
        return math.sqrt(self._covariance[_DELAY, _DELAY])

    @property
    def response(self) -> Response:
        return Response.of(self.coefficients)

    def observe(self, estimate: Estimate, exposure: Exposure) -> None:
        """Bring the motion up to this estimate, with the last gain. `learn` does the rest."""
        self.learn()
        last, motion = self._last, self.motion
        if last is not None and estimate.time == last.time:
            return
        self._last = estimate
        if last is None or estimate.time < last.time:
            self._start_again(estimate, turning=True)
            return
        motion[_TURN] = 0.0
        before = motion.copy()
        motion[:] = self._rollout.run(motion, last.rotation, last.time, estimate.time)[_MOTION]
        if exposure is Exposure.GROUND or estimate.time - last.time > _GAP:
            self._start_again(estimate, turning=True)
            if exposure is Exposure.GROUND:
                motion[MOTION["spin"]] = motion[MOTION["integrator"]] = 0.0
            return
        strayed = not math.dist(motion[_POSITION].tolist(), estimate.position.tolist()) < _LOST
        if restarted := exposure is Exposure.UNSURE or strayed:
            motion[_POSITION], motion[_VELOCITY] = estimate.position, estimate.velocity
        turn, turn_noise = _turn(last, estimate)
        miss = np.concatenate([estimate.position, turn]) - motion[_MEASURED]
        self._lesson = _Lesson(last, exposure, restarted, before, motion.copy(), miss, turn_noise)
        if last.imu_silent == estimate.imu_silent:
            motion += miss.dot(self._gain[:, _MOTION])

    def learn(self) -> None:
        """The filter's step for the last observation. A command need not wait for it."""
        lesson, estimate, self._lesson = self._lesson, self._last, None
        if lesson is None or estimate is None:
            return
        self.motion[:] = lesson.before
        self._predict(lesson.last, estimate, lesson.exposure)
        self.motion[:] = lesson.expected
        if lesson.restarted:
            self._start_again(estimate, turning=False)
        self._correct(lesson, estimate)
        if not (math.isfinite(self._values.sum()) and self._covariance[_DELAY, _DELAY] > 0.0):
            self.motion[:] = 0.0  # a crash, say, is beyond the model
            self.forget()
        self._search.record(estimate, self._values)
        if self._misfit > _MISFIT and self._liveliness > _LIVELY:
            self._find_delay(estimate)

    def forget(self) -> None:
        """Go back to the airframe file, and to the doubts in it."""
        self._values[MOTION.size : SIZE], self._lesson = self._stated, None
        self._uncertainty.reset()
        if self._last is not None:
            self._start_again(self._last, turning=True)

    def _find_delay(self, estimate: Estimate) -> None:
        if (found := self._search.search(self.delay)) is not None:
            self._values[:SIZE], self._misfit = found[:SIZE], 0.0
            self._uncertainty.reset()
            self._uncertainty.variances[_DELAY] = (0.7 * RESOLUTION) ** 2
            self._start_again(estimate, turning=True)

    def _start_again(self, estimate: Estimate, *, turning: bool) -> None:
        """Take position and velocity, and if `turning` the rates, from the estimate."""
        parts = [(_POSITION, estimate.position, 0.002), (_VELOCITY, estimate.velocity, 0.1)]
        if turning:
            parts.append((_RATES, estimate.body_rates, 0.1 + estimate.gyro_vibration))
            self._gain = np.zeros_like(self._gain)
        for part, value, deviation in parts:
            self.motion[part] = value
            self._covariance[part] = self._covariance[:, part] = 0.0
            self._uncertainty.variances[part] = deviation**2

    def _predict(self, last: Estimate, estimate: Estimate, exposure: Exposure) -> None:
        elapsed = estimate.time - last.time
        change = self._uncertainty.carry(last, estimate)
        self._liveliness = max(self._liveliness * (1.0 - 5.0 * elapsed), change)
        if exposure is not Exposure.UNSURE:
            self._values[_FORCE.start : _TORQUE.stop] *= 1.0 - FORGETTING * elapsed
        if exposure in (Exposure.LIFTING, Exposure.CUSHION):
            self._uncertainty.variances[learnt("thrust_scale")] += _CUSHION_DRIFT**2 * elapsed

    def _correct(self, lesson: _Lesson, estimate: Estimate) -> None:
        last, miss, turn_noise = lesson.last, lesson.miss, lesson.turn_noise
        elapsed, covariance = estimate.time - last.time, self._covariance
        position_noise = (_POSITION_DOUBT * estimate.position_deviation) ** 2
        self._admit_surprise(miss[:3], position_noise, (_POSITION, _VELOCITY, _FORCE), _CATCH_UP)
        misfit = self._admit_surprise(miss[3:], turn_noise, (_TURN, _RATES, _TORQUE), elapsed)
        self._misfit += (min(misfit, 2.0 * _SURPRISE) - self._misfit) * elapsed / _MISFIT_TIME

        cross = covariance[_MEASURED]
        spread = cross[:, _MEASURED].copy()
        spread.flat[::7] += (position_noise,) * 3 + (turn_noise,) * 3
        self._gain = gain = np.linalg.inv(spread).dot(cross)
        # Schmidt's filter: the doubt in a held coefficient counts, but it is not corrected.
        on_gyro = not (last.imu_silent or estimate.imu_silent)
        coasting = estimate.position_deviation > _COASTING or not on_gyro
        free, either_free = _free(lesson.exposure, coasting, on_gyro and self._liveliness > _LIVELY)
        reduction = cross.T.dot(gain)
        covariance -= (reduction + reduction.T) * either_free
        values = self._values[:SIZE]
        np.minimum(np.maximum(values + free * miss.dot(gain), self._lower), self._upper, out=values)

    def _admit_surprise(
        self, miss: Array, noise: float, chain: tuple[slice, slice, slice], time: float
    ) -> float:
        """Blame a large miss on a push, and widen the covariance so that no coefficient pays.

        `chain` is what was measured, its rate of change, and what drives that. Returns the
        squared miss over the variance that was expected.
        """
        (measured, rate, cause), size = chain, miss.dot(miss)
        expected = _SURPRISE * (sum(self._uncertainty.variances[measured].tolist()) / 3.0 + noise)
        if size > expected:
            widening = np.outer(miss, miss) * (1.0 - expected / size)
            self._covariance[measured, measured] += widening
            self._covariance[rate, rate] += widening / time**2
            self._covariance[cause, cause] += widening / (time * _CATCH_UP) ** 2
        return float(_SURPRISE * size / expected)


def _turn(last: Estimate, estimate: Estimate) -> tuple[Array, float]:
    """The integral of the body rates between two estimates, and its variance."""
    elapsed = estimate.time - last.time
    if last.imu_silent or estimate.imu_silent:
        turn = so3.log(last.rotation.T @ estimate.rotation)
        return turn, _POSE_TURN_NOISE**2 + _POSE_TURN_MISFIT**2 * turn.dot(turn)
    turn = estimate.gyro_integral - last.gyro_integral - elapsed * estimate.gyro_bias
    noise = (_GYRO_NOISE**2 + 0.4 * estimate.gyro_vibration**2) * elapsed * CONTROL_PERIOD
    return turn, noise + _GYRO_MISFIT**2 * turn.dot(turn)


@functools.cache
def _free(exposure: Exposure, coasting: bool, lively: bool) -> tuple[Array, Array]:
    """1 for each state that is corrected, and ½ for each covariance that has such a state."""
    held: list[str] = [] if lively and exposure is not Exposure.LIFTING else [*_OF_RESPONSE]
    if exposure is Exposure.UNSURE:  # the gyro still teaches these two
        held = [name for name in coefficients.LEARNT if name not in ("torque", "imbalance")]
    elif coasting:
        held += [*_OF_AIR, "thrust_scale"]
    elif exposure is not Exposure.FREE_AIR:
        held += _OF_AIR
    free = np.ones(SIZE)
    for name in held:
        free[learnt(name)] = 0.0
    return free, 0.5 * np.maximum.outer(free, free)
