"""Dead reckoning on a model of thrust and drag, for flight without motion capture.

Under vibration the accelerometer's integral is wrong by a metre a second within seconds. The thrust
that was commanded has no such noise. So a Kalman filter predicts with

    v̇ = R (scale · thrust / mass · e₃ − D Rᵀ v) + wind + gust − g e₃

and takes the accelerometer as a measurement of that force, weighted by the vibration. While poses
are trusted, they teach it the scale, the drag D and the wind.
"""

import math
from dataclasses import replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.estimation import Estimate
from flightstack.lie import so3

_POSITION, _VELOCITY, _ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 9)
_MODEL = slice(9, 12)  # the thrust's scale, and the drag in 1/s across and along body z
_WIND, _GUST = slice(12, 15), slice(15, 18)  # m/s², world: the slow and the quick rest of the force
_BIAS = slice(18, 21)  # m/s², body, of the accelerometer
_SIZE = 21

# Deviations at the start, and what they gain in a second.
_START = np.r_[[0.003] * 3, [0.01] * 3, [0.004] * 3, 0.12, 0.15, 0.3, 0.5, 0.5, 0.05, [0.1] * 6]
_WALK = np.r_[[0.0] * 6, [0.004] * 3, 0.004, 0.01, 0.01, 0.06, 0.06, 0.02, [0.0] * 3, [0.03] * 3]
_MODEL_MIN, _MODEL_MAX = np.array([0.4, 0.0, 0.0]), np.array([2.0, 3.0, 3.0])

_FILTER_PERIOD = 0.039  # s; between its steps, only the motion is integrated
_IMU_PERIOD = 0.004  # s, that the vibration is taken to last
_GUST_TIME = 0.4  # s
_SURPRISE_TIME = 0.12  # s over which the accelerometer's innovations are averaged
_SURPRISE = 15.0  # a consistent filter exceeds it once in 500 innovations of three components
_POSITION_NOISE = 0.004  # m, of the estimate
_GYRO_SCALE_NOISE = 0.004  # 1/√Hz
_STEP_MAX = 0.05  # s; across a longer gap in the IMU, the accelerometer says nothing

_EYE, _UP = np.eye(3), np.array([0.0, 0.0, 1.0])


class DeadReckoning:
    """Owns a state that needs no poses. Start it from the estimate of a vehicle at rest."""

    def __init__(self, airframe: Airframe, start: Estimate) -> None:
        self.expected_force: Array = GRAVITY * _UP  # m/s², body: of thrust and drag alone
        self._mass, self._last = airframe.mass, start
        self._rotation, self._gyro_bias = start.rotation, start.gyro_bias
        self._state = np.zeros(_SIZE)
        self._state[_POSITION], self._state[_BIAS] = start.position, start.accelerometer_bias
        x, y, z = (each / airframe.mass for each in airframe.drag)
        self._state[_MODEL] = 1.0, 0.5 * (x + y), z
        self._covariance = np.diag(_START**2)
        self._resting, self._surprise = True, np.zeros(3)
        # Integrals since the filter's last step, in world axes. The columns are the rotation, the
        # model's force per parameter, the measured force and the predicted one.
        self._sums, self._elapsed = np.zeros((3, 8)), 0.0
        self._felt = True  # the accelerometer has measured all of that time

    def estimate(self) -> Estimate:
        """The last estimate that was given, with the reckoned motion in place of its own."""
        position, velocity = self._state[_POSITION].copy(), self._state[_VELOCITY].copy()
        return replace(self._last, position=position, velocity=velocity, rotation=self._rotation)

    def update(
        self, estimate: Estimate, force: Array | None, thrust: float, *, trusted: bool
    ) -> None:
        """`force` is the mean specific force since the last call, if any was measured.

        `thrust` is the model's, in N. Unless it is `trusted`, the estimate's motion is ignored.
        """
        last, step = self._last, estimate.time - self._last.time
        if step <= 0.0:
            return
        self._last = estimate
        if trusted:
            self._rotation, self._gyro_bias = estimate.rotation, estimate.gyro_bias
        else:
            turn = estimate.gyro_integral - last.gyro_integral - step * self._gyro_bias
            self._rotation = self._rotation @ so3.exp(turn)
        self._felt = self._felt and force is not None and step < _STEP_MAX
        raw_force = estimate.accelerometer_bias + (0.0 if force is None else force)
        self._integrate(step, raw_force, thrust / self._mass)
        if self._elapsed >= _FILTER_PERIOD:
            self._filter(estimate, trusted)

    def _integrate(self, step: float, force: Array, load: float) -> None:
        state, rotation = self._state, self._rotation
        # Rotor drag grows with the rotors' speed.
        x, y, z = (state[_VELOCITY] @ rotation * -math.sqrt(max(load, 0.0) / GRAVITY)).tolist()
        per_parameter = np.array([[0.0, x, 0.0], [0.0, y, 0.0], [load, 0.0, z]])
        self.expected_force = per_parameter @ state[_MODEL]
        self._resting = self._resting and self.expected_force[2] < GRAVITY
        if self._resting:
            return
        terms = rotation @ np.column_stack([_EYE, per_parameter, force, self.expected_force])
        terms[:, 7] += state[_WIND] + state[_GUST]
        change = step * (terms[:, 7] - GRAVITY * _UP)
        state[_POSITION] += step * (state[_VELOCITY] + 0.5 * change)
        state[_VELOCITY] += change
        self._sums += step * terms
        self._elapsed += step

    def _filter(self, estimate: Estimate, trusted: bool) -> None:
        step, means = self._elapsed, self._sums / self._elapsed
        self._sums, self._elapsed = np.zeros((3, 8)), 0.0
        rotation, measured, predicted = means[:, :3], means[:, 6], means[:, 7]
        # How the force, as the reckoned attitude sees it, depends on the state.
        slope = np.zeros((3, _SIZE))
        _, across, along = self._state[_MODEL]
        slope[:, _VELOCITY] = -(rotation * (across, across, along)) @ rotation.T
        slope[:, _MODEL], slope[:, _WIND], slope[:, _GUST] = means[:, 3:6], _EYE, _EYE
        self._predict(step, slope, predicted, estimate)

        if self._felt:
            slope[:, _BIAS] = rotation
            innovation = measured - predicted - rotation @ self._state[_BIAS]
            variance = 0.01 + estimate.accelerometer_vibration**2 * _IMU_PERIOD / step
            self._expect_gust(step, innovation, variance)
            self._correct(slope, innovation, variance)
        self._felt = True
        if trusted:
            self._follow(step, estimate.position)

    def _predict(self, step: float, slope: Array, force: Array, estimate: Estimate) -> None:
        transition = np.eye(_SIZE)
        transition[_VELOCITY] += step * slope
        transition[_VELOCITY, _ATTITUDE] = -step * so3.hat(force)
        transition[_POSITION] += 0.5 * step * (transition[_VELOCITY] + np.eye(3, _SIZE, 3))
        transition[_GUST, _GUST] *= (decay := math.exp(-step / _GUST_TIME))
        self._state[_GUST] *= decay

        # The model is good near hover, and worse with load, rotation and speed.
        rate, speed = math.hypot(*estimate.body_rates), math.hypot(*self._state[_VELOCITY])
        turning = max(rate - 3.0 * estimate.gyro_vibration, 0.0)
        gust = 0.04 + 0.07 * abs(math.hypot(*force) - GRAVITY) + 0.04 * turning + 0.02 * speed**2
        gust += 0.5 * math.hypot(*self._state[_GUST])
        density = _WALK**2
        density[_GUST] = 2.0 * gust**2 / _GUST_TIME
        density[_ATTITUDE] += estimate.gyro_vibration**2 * _IMU_PERIOD
        density[_ATTITUDE] += (_GYRO_SCALE_NOISE * turning) ** 2
        self._covariance = transition @ self._covariance @ transition.T + np.diag(step * density)

    def _expect_gust(self, step: float, innovation: Array, variance: float) -> None:
        """A force that stands out of the vibration is a gust, and no fault of the model."""
        share = -math.expm1(-step / _SURPRISE_TIME)
        self._surprise += share * (innovation - self._surprise)
        if self._surprise @ self._surprise > _SURPRISE * variance * share / (2.0 - share):
            self._covariance[_GUST, _GUST] += 4.0 * np.outer(self._surprise, self._surprise)
            self._surprise = np.zeros(3)

    def _follow(self, step: float, position: Array) -> None:
        covariance, miss = self._covariance, position - self._state[_POSITION]
        covariance[_ATTITUDE], covariance[:, _ATTITUDE] = 0.0, 0.0
        covariance[_ATTITUDE, _ATTITUDE] = np.diag(_START[_ATTITUDE] ** 2)
        if miss @ miss > _SURPRISE * (covariance.diagonal()[_POSITION].max() + _POSITION_NOISE**2):
            jolt = np.zeros(_SIZE)  # a push, or a contact, must not be learnt
            jolt[_POSITION], jolt[_VELOCITY], jolt[_GUST] = miss, 0.5 * miss / step, 4 * miss / step
            covariance += np.diag(jolt**2)
        self._correct(np.eye(3, _SIZE), miss, _POSITION_NOISE**2)

    def _correct(self, slope: Array, innovation: Array, variance: float) -> None:
        state, shared = self._state, slope @ self._covariance
        gain = np.linalg.solve(shared @ slope.T + variance * _EYE, shared).T
        covariance = self._covariance - gain @ shared
        self._covariance = 0.5 * (covariance + covariance.T)
        state += gain @ innovation
        state[_MODEL] = state[_MODEL].clip(_MODEL_MIN, _MODEL_MAX)
        self._rotation = so3.exp(state[_ATTITUDE]) @ self._rotation
        state[_ATTITUDE] = 0.0
