"""Dead reckoning on a model of thrust and drag, for flight without motion capture.

Under vibration the accelerometer's integral is wrong by a metre a second within seconds. The thrust
that was commanded has no such noise. So a Kalman filter predicts with

    v̇ = R (scale · thrust / mass · e₃ − D Rᵀ v) + wind + gust − g e₃

and takes the accelerometer as a measurement of that force, weighted by the vibration. While poses
are trusted, they teach it the scale, the drag D and the wind.
"""

import math
from dataclasses import replace
from enum import Enum

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.control.disturbance import Disturbance
from flightstack.control.prediction import Prediction
from flightstack.estimation import Estimate
from flightstack.lie import so3
from flightstack.safety.vibration import noise_density

_POSITION, _VELOCITY, _ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 9)
_MODEL = slice(9, 12)  # the thrust's scale, and the drag in 1/s across and along body z
_WIND, _GUST = slice(12, 15), slice(15, 18)  # m/s², world: the slow and the quick rest of the force
_BIAS = slice(18, 21)  # m/s², body, of the accelerometer
_SIZE = 21

# Deviations at the start, and what they gain in a second.
_START = np.r_[[0.003] * 3, [0.01] * 3, [0.004] * 3, 0.12, 0.1, 0.2, 0.3, 0.3, 0.05, [0.1] * 6]
_WALK = np.r_[[0.0] * 6, [0.004] * 3, 0.01, 0.01, 0.01, 0.1, 0.1, 0.02, [0.0] * 3, [0.03] * 3]
_MODEL_MIN, _MODEL_MAX = np.array([0.4, 0.0, 0.0]), np.array([2.0, 3.0, 3.0])

_FILTER_PERIOD = 0.039  # s; between its steps, only the motion is integrated
_POSE_WAIT = 0.01  # s more, if that tick has brought no pose
_GUST_TIME = 0.4  # s
_SURPRISE_TIME = 0.12  # s over which the accelerometer's innovations are averaged
_SURPRISE = 15.0  # a consistent filter exceeds it once in 500 innovations of three components
_GUST_SURPRISE = 25.0  # likewise once in 60,000: a false gust lets the vibration in
_IMPULSE = 4.0  # m/s² beyond the vibration, over one step: a contact, not a wind
_GROUND_EFFECT = 1.0  # m/s², at the floor
_POSITION_NOISE, _VELOCITY_NOISE = 0.005, 0.15  # m and m/s, of the estimate
_GYRO_SCALE_NOISE = 0.004  # 1/√Hz
_STEP_MAX = 0.05  # s; across a longer gap in the IMU, the accelerometer says nothing

_EYE, _UP = np.eye(3), np.array([0.0, 0.0, 1.0])


class Trust(Enum):
    """What may be believed of an estimate, by the position's axes."""

    NOTHING = ()
    HEIGHT = (2,)
    ALL = (0, 1, 2)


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
        self._resting, self._followed = True, Trust.NOTHING
        self._cushion = start.position[2], 2.0 * airframe.rotor_radius  # m: its floor and its depth
        self._surprise, self._gustiness = np.zeros(3), 0.0  # m/s²
        # Integrals since the filter's last step, in world axes. The columns are the rotation, the
        # model's force per parameter, the measured force and the predicted one.
        self._sums, self._elapsed = np.zeros((3, 8)), 0.0
        self._terms = np.eye(3, 8)  # the same for one instant, in body axes
        self._felt = True  # the accelerometer has measured all of that time
        self._unseen_for = 0.0  # s since a pose was followed

    @property
    def disturbance(self) -> Disturbance:
        state = self._state
        return Disturbance(float(state[_MODEL.start]), state[_WIND] + state[_GUST])

    def estimate(self) -> Estimate:
        """The last estimate that was given, with the reckoned motion in place of its own."""
        position, velocity = self._state[_POSITION].copy(), self._state[_VELOCITY].copy()
        return replace(self._last, position=position, velocity=velocity, rotation=self._rotation)

    def has_gap_before(self, estimate: Estimate) -> bool:
        """Whether the gyro has missed some of the time from the last estimate to this one."""
        step = estimate.time - self._last.time
        return step > _STEP_MAX or (step > 0.0 and self._last.imu_silent)

    def bridge(self, estimate: Estimate, guess: Prediction) -> None:
        """Cross such a gap with what the commands should have done in it."""
        self._last, self._rotation = estimate, guess.rotation
        self._state[_POSITION], self._state[_VELOCITY] = guess.position, guess.velocity
        self._sums, self._elapsed = np.zeros((3, 8)), 0.0

    def update(self, estimate: Estimate, force: Array | None, thrust: float, trust: Trust) -> None:
        """`force` is the mean specific force since the last call, if any was measured.

        `thrust` is the model's, in N. The estimate's IMU readings are always used.
        """
        last, step = self._last, estimate.time - self._last.time
        if step <= 0.0:
            return
        self._last = estimate
        if trust is Trust.ALL:
            self._rotation, self._gyro_bias = estimate.rotation, estimate.gyro_bias
        else:
            turn = estimate.gyro_integral - last.gyro_integral - step * self._gyro_bias
            self._rotation = self._rotation @ so3.exp(turn)
        self._felt = self._felt and force is not None and step < _STEP_MAX
        raw_force = estimate.accelerometer_bias + (0.0 if force is None else force)
        self._integrate(step, raw_force, thrust / self._mass)
        awaiting_pose = trust is Trust.NOTHING and self._elapsed < _FILTER_PERIOD + _POSE_WAIT
        if self._elapsed >= _FILTER_PERIOD and not awaiting_pose:
            self._filter(estimate, trust)

    def _integrate(self, step: float, force: Array, load: float) -> None:
        state, rotation = self._state, self._rotation
        # Rotor drag grows with the rotors' speed.
        x, y, z = (state[_VELOCITY] @ rotation * -math.sqrt(max(load, 0.0) / GRAVITY)).tolist()
        per_parameter = np.array([[0.0, x, 0.0], [0.0, y, 0.0], [load, 0.0, z]])
        self.expected_force = per_parameter @ state[_MODEL]
        self._resting = self._resting and self.expected_force[2] < 0.95 * GRAVITY
        if self._resting:
            if self.expected_force[2] > 0.7 * GRAVITY:  # it may be lighter than its file says
                state[_VELOCITY] += step * (force - state[_BIAS] - GRAVITY * rotation[2])[2] * _UP
            return
        body = self._terms
        body[:, 3:6], body[:, 6], body[:, 7] = per_parameter, force, self.expected_force
        terms = rotation.dot(body)
        terms[:, 7] += state[_WIND] + state[_GUST]
        change = step * (terms[:, 7] - GRAVITY * _UP)
        state[_POSITION] += step * (state[_VELOCITY] + 0.5 * change)
        state[_VELOCITY] += change
        self._sums += step * terms
        self._elapsed += step

    def _filter(self, estimate: Estimate, trust: Trust) -> None:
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
            variance = 0.01 + noise_density(estimate.accelerometer_vibration) / step
            self._feel(step, slope, innovation, variance)
        self._felt = True
        self._unseen_for = self._unseen_for + step if trust is Trust.NOTHING else 0.0
        if trust is not Trust.NOTHING:
            self._follow(step, estimate, trust)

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
        floor, depth = self._cushion
        gust += self._gustiness + _GROUND_EFFECT / (1.0 + ((self._state[2] - floor) / depth) ** 2)
        self._gustiness *= math.sqrt(decay)
        density = _WALK**2
        density[_GUST] = 2.0 * gust**2 / _GUST_TIME
        density[_ATTITUDE] += noise_density(estimate.gyro_vibration)
        density[_ATTITUDE] += (_GYRO_SCALE_NOISE * turning) ** 2
        self._covariance = transition @ self._covariance @ transition.T + np.diag(step * density)

    def _feel(self, step: float, slope: Array, innovation: Array, variance: float) -> None:
        """What stands out of the vibration is a contact or a gust, and must not be learnt."""
        size = math.hypot(*innovation)
        if size > _IMPULSE + math.sqrt(_SURPRISE * variance):
            self._state[_VELOCITY] += step * innovation
            self._covariance[_VELOCITY, _VELOCITY] += step**2 * (variance + 0.1 * size**2) * _EYE
            return
        share = -math.expm1(-step / _SURPRISE_TIME)
        self._surprise += share * (innovation - self._surprise)
        if self._surprise @ self._surprise > _GUST_SURPRISE * variance * share / (2.0 - share):
            self._expect_gust(2.0 * self._surprise)
            self._surprise = np.zeros(3)
        position = self._state[_POSITION].copy()
        self._correct(slope, innovation, variance)
        if self._unseen_for > _GUST_TIME:  # its doubt is then so wide that any misfit would toss it
            self._state[_POSITION] = position

    def _expect_gust(self, gust: Array) -> None:
        self._covariance[_GUST, _GUST] += np.outer(gust, gust)
        self._gustiness = max(self._gustiness, min(0.5 * math.hypot(*gust), GRAVITY))

    def _follow(self, step: float, estimate: Estimate, trust: Trust) -> None:
        axes, state, covariance = list(trust.value), self._state, self._covariance
        if trust is Trust.ALL:
            self._forget([6, 7, 8], _START[_ATTITUDE])
        miss = np.zeros(3)
        miss[axes] = (estimate.position - state[_POSITION])[axes]
        spread = covariance.diagonal()[axes].max() + _POSITION_NOISE**2
        if trust is self._followed and miss @ miss < _SURPRISE * spread:
            self._correct(np.eye(3, _SIZE)[axes], miss[axes], _POSITION_NOISE**2)
            return
        # So large a miss says nothing of the model: start again from the estimate.
        if trust is self._followed:
            self._expect_gust((miss / step).clip(-0.5, 0.5) / _SURPRISE_TIME)
        self._followed, rows = trust, [*axes, *(axis + 3 for axis in axes)]
        state[rows] = np.r_[estimate.position[axes], estimate.velocity[axes]]
        self._forget(rows, np.repeat([_POSITION_NOISE, _VELOCITY_NOISE], len(axes)))

    def _forget(self, rows: list[int], deviations: Array) -> None:
        self._covariance[rows], self._covariance[:, rows] = 0.0, 0.0
        self._covariance[rows, rows] = deviations**2

    def _correct(self, slope: Array, innovation: Array, variance: float) -> None:
        state, shared = self._state, slope @ self._covariance
        gain = np.linalg.solve(shared @ slope.T + variance * np.eye(len(slope)), shared).T
        covariance = self._covariance - gain @ shared
        self._covariance = 0.5 * (covariance + covariance.T)
        state += gain @ innovation
        state[_MODEL] = state[_MODEL].clip(_MODEL_MIN, _MODEL_MAX)
        self._rotation = so3.exp(state[_ATTITUDE]) @ self._rotation
        state[_ATTITUDE] = 0.0
