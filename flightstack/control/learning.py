"""Learns the vehicle in flight: an extended Kalman filter on the controller's own model.

The commands drive the model, and the gyro and the estimator's position correct its motion and its
coefficients together. The accelerometer plays no part, so vibration hardly reaches what is learnt,
nor the velocity that controllers see.
"""

import functools
import math
from enum import Enum, auto

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control import coefficients
from flightstack.control.coefficients import COEFFICIENTS, LEARNT_SIZE
from flightstack.control.commands import CommandHistory
from flightstack.control.kernel import Kernel, function
from flightstack.control.model import MOTION, Symbols
from flightstack.control.response import Response
from flightstack.control.rollout import Rollout
from flightstack.estimation import Estimate

DELAY_MAX = 0.25  # s

_MOVING, _SIZE = MOTION.size, MOTION.size + LEARNT_SIZE
_POSITION, _VELOCITY = MOTION["position"], MOTION["velocity"]
_TURN, _RATES = MOTION["turn"], MOTION["body_rates"]
_MEASURED = np.r_[_POSITION, _TURN]


def _learnt(*names: str) -> Array:
    """Where these coefficients lie in the filter's state."""
    return _MOVING + np.concatenate([np.r_[COEFFICIENTS[name]] for name in names])


_FORCE, _TORQUE = _learnt("force"), _learnt("torque")
(_DELAY,), (_LAG,) = _learnt("delay"), _learnt("log_lag")
_RESPONSE = _learnt("delay", "log_lag", "log_effect", "yaw_lead", "damping")
_OF_FORCES = _learnt(
    "thrust_scale", "thrust_bend", "thrust_tilt", "rotor_drag", "frame_drag", "lift", "wind"
)

_GAP = 0.05  # s without an estimate, after which the model's error says nothing
_FORGETTING = 1.0  # 1/s, of the unexplained force and torque: what lasts has another cause
_JITTER = 0.002  # s, of the delay from one command to the next
_GYRO_NOISE = 0.01  # rad/s in a tick's mean, besides the vibration
_GYRO_MISFIT = 0.01  # of the rates
_POSITION_DOUBT = 1.3  # times the estimator's deviation, since its errors last for several ticks
_SPIN_NOISE = 0.1  # rad/s/√s
_SPIN_MISFIT = 0.01  # √s, times the angular acceleration
_PUSH_NOISE = 0.005  # m/s/√s
_LOAD_DRIFT = 0.6  # m/s²/√s more drift of the force, for each g away from hover
_SURPRISE = 16.0  # squared deviations of three measurements, which chance exceeds once in 900
_CATCH_UP = 0.05  # s, over which a surprise is assumed to have built up
_LOST = 0.05  # m between the model and the estimate, beyond which the model starts again
_COASTING = 0.005  # m of doubt in the estimate, beyond which it teaches nothing lasting
_LIVELY = 0.15  # rad/s of change in the rate command, below which noise would bias the response
_BOUNDS = {
    "force": (-20.0, 20.0),
    "delay": (0.0, DELAY_MAX),
    "log_lag": (math.log(0.002), math.log(0.3)),
    "log_effect": (-1.2, 1.2),
    "yaw_lead": (0.0, 0.5),
    "thrust_scale": (0.4, 2.0),
    "thrust_bend": (-0.3, 0.3),
}


class Exposure(Enum):
    """What acts on the vehicle, and so what its motion can teach."""

    GROUND = auto()  # it stands: the floor takes force and torque
    UNSURE = auto()  # it may be touching something, or the position is not measured
    CUSHION = auto()  # it flies, but the floor's air cushion would be learnt
    FREE_AIR = auto()


class ModelFilter:
    """Owns the model's `motion` at the last estimate, its `coefficients`, and their covariance."""

    def __init__(self, airframe: Airframe, delay: float, commands: CommandHistory) -> None:
        self._values = np.concatenate([np.zeros(_MOVING), coefficients.stated(airframe, delay)])
        self.motion, self.coefficients = self._values[:_MOVING], self._values[_MOVING:]
        self._commands, self._rollout = commands, Rollout(self.coefficients, commands)
        self._covariance = np.diag(np.append(np.zeros(_MOVING), coefficients.doubts(airframe) ** 2))
        self._drift = np.append(np.zeros(_MOVING), coefficients.drifts(airframe) ** 2)
        self._drift[_VELOCITY] = _PUSH_NOISE**2
        self._lower, self._upper = np.full((2, _SIZE), [[-math.inf], [math.inf]])
        self._lower[MOTION["rotors"]] = 0.0
        for name, (lower, upper) in _BOUNDS.items():
            self._lower[_learnt(name)], self._upper[_learnt(name)] = lower, upper
        self._last: Estimate | None = None
        self._liveliness = 0.0  # rad/s
        self._usual_command = np.zeros(4)

        self._rotation, self._command, self._span = np.zeros(9), np.zeros(4), np.zeros(1)
        self._transition = np.eye(_SIZE + 4)  # the last four are the command
        self._linearise = Kernel(
            _linearisation(),
            [self.motion, self._rotation, self.coefficients, self._command, self._span],
            [self._transition[:_MOVING]],
        )

    @property
    def delay(self) -> float:
        return float(self._values[_DELAY])

    @property
    def lag(self) -> float:
        return math.exp(self._values[_LAG])

    @property
    def response(self) -> Response:
        return Response.of(self.coefficients)

    @property
    def delay_deviation(self) -> float:
        return math.sqrt(self._covariance[_DELAY, _DELAY])

    def observe(self, estimate: Estimate, exposure: Exposure) -> None:
        last = self._last
        if last is not None and estimate.time == last.time:
            return
        self._last = estimate
        if last is None or estimate.time < last.time:
            self._start_again(estimate, turning=True)
            return
        elapsed = estimate.time - last.time
        self.motion[_TURN] = 0.0
        after = self._rollout.run(self.motion, last.rotation, last.time, estimate.time)
        if exposure is Exposure.GROUND or elapsed > _GAP:
            self.motion[:] = after[:_MOVING]
            self._start_again(estimate, turning=True)
            if exposure is Exposure.GROUND:
                self.motion[MOTION["spin"]] = self.motion[MOTION["integrator"]] = 0.0
            return
        self._spread(last, estimate)
        self.motion[:] = after[:_MOVING]
        strayed = not math.dist(self.motion[_POSITION], estimate.position) < _LOST
        if exposure is Exposure.UNSURE or strayed:
            self._start_again(estimate, turning=False)
        self._correct(last, estimate, exposure)

    def _start_again(self, estimate: Estimate, *, turning: bool) -> None:
        """Take position and velocity, and if `turning` the rates, from the estimate."""
        parts = [(_POSITION, estimate.position, 0.002), (_VELOCITY, estimate.velocity, 0.1)]
        if turning:
            parts.append((_RATES, estimate.body_rates, 0.1 + estimate.gyro_vibration))
        for part, value, deviation in parts:
            self.motion[part] = value
            self._covariance[part] = self._covariance[:, part] = 0.0
            self._covariance[part, part] = deviation**2 * np.eye(3)

    def _spread(self, last: Estimate, estimate: Estimate) -> None:
        """Carry the covariance from one estimate to the next."""
        elapsed, covariance = estimate.time - last.time, self._covariance
        # The command is linearised over the whole doubt in the delay, which may be a good part of
        # an oscillation. Three points give its slope, and what the slope leaves unexplained.
        reach = math.sqrt(3.0 * (covariance[_DELAY, _DELAY] + _JITTER**2))
        begins = last.time - self.delay + np.array([reach, 0.0, -reach])
        sooner, command, later = self._commands.means(begins, begins + elapsed)
        slope, bend = (later - sooner) / (2.0 * reach), (later + sooner - 2.0 * command) / 6.0
        command_noise = 2.0 * bend**2 + (_JITTER * slope) ** 2
        command_noise[1:] += 0.4 * estimate.gyro_vibration**2  # the rate loop passes it on
        self._note_liveliness(command, elapsed)

        self._rotation[:], self._command[:], self._span[0] = (
            last.rotation.flat,
            command,
            elapsed / 4,
        )
        self._linearise.run()
        transition = self._transition
        for _ in range(2):  # from a quarter of the time to all of it
            transition[:_MOVING] = transition[:_MOVING].dot(transition)
        by_command = transition[:_MOVING, _SIZE:]
        transition[:_MOVING, _DELAY] = by_command.dot(slope)
        moving = transition[:_MOVING, :_SIZE]
        covariance[_TURN] = covariance[:, _TURN] = 0.0
        covariance[:_MOVING] = moving.dot(covariance)
        covariance[:, :_MOVING] = covariance.dot(moving.T)
        covariance[:_MOVING, :_MOVING] += (by_command * command_noise).dot(by_command.T)

        unexplained, keep = slice(_FORCE[0], _TORQUE[-1] + 1), 1.0 - _FORGETTING * elapsed
        self._values[unexplained] *= keep
        covariance[unexplained] *= keep
        covariance[:, unexplained] *= keep
        drift, rotors = self._drift.copy(), self.motion[MOTION["rotors"]]
        drift[_RATES] = _SPIN_NOISE**2 + (_SPIN_MISFIT * self.motion[MOTION["spin"]]) ** 2
        drift[_FORCE] += (_LOAD_DRIFT * (rotors.dot(rotors) / 4.0 - 1.0)) ** 2
        covariance.flat[:: _SIZE + 1] += drift * elapsed

    def _note_liveliness(self, command: Array, elapsed: float) -> None:
        change = command - self._usual_command
        self._usual_command += change * min(10.0 * elapsed, 1.0)
        faded = self._liveliness * (1.0 - 5.0 * elapsed)
        self._liveliness = max(faded, math.hypot(*change[1:].tolist()))

    def _correct(self, last: Estimate, estimate: Estimate, exposure: Exposure) -> None:
        elapsed, covariance = estimate.time - last.time, self._covariance
        turn = estimate.gyro_integral - last.gyro_integral - elapsed * estimate.gyro_bias
        miss = np.concatenate([estimate.position, turn]) - self.motion[_MEASURED]
        position_noise = (_POSITION_DOUBT * estimate.position_deviation) ** 2
        turn_noise = (_GYRO_NOISE**2 + 0.4 * estimate.gyro_vibration**2) * elapsed * CONTROL_PERIOD
        turn_noise += _GYRO_MISFIT**2 * turn.dot(turn)
        self._admit_surprise(miss[:3], position_noise, _POSITION, _VELOCITY, _FORCE, _CATCH_UP)
        self._admit_surprise(miss[3:], turn_noise, _TURN, _RATES, _TORQUE, elapsed)

        cross = covariance[_MEASURED]
        spread = cross[:, _MEASURED]
        spread.flat[::7] += (position_noise,) * 3 + (turn_noise,) * 3
        gain = np.linalg.inv(spread).dot(cross)
        change, reduction = miss.dot(gain), cross.T.dot(gain)
        # Schmidt's filter: the doubt in a held coefficient counts, but it is not corrected.
        held, both_held = _held(
            exposure is Exposure.UNSURE,
            exposure is Exposure.CUSHION or estimate.position_deviation > _COASTING,
            self._liveliness < _LIVELY,
        )
        change[held] = reduction[both_held] = 0.0
        covariance -= reduction
        covariance += covariance.T
        covariance *= 0.5
        values = self._values[:_SIZE]
        np.minimum(np.maximum(values + change, self._lower), self._upper, out=values)

    def _admit_surprise(
        self, miss: Array, noise: float, measured: slice, rate: slice, cause: Array, time: float
    ) -> None:
        """Blame a large miss on a push, and widen the covariance so that no coefficient pays."""
        covariance, size = self._covariance, miss.dot(miss)
        expected = _SURPRISE * (covariance[measured, measured].trace() / 3.0 + noise)
        if size > expected:
            widening = np.outer(miss, miss) * (1.0 - expected / size)
            covariance[measured, measured] += widening
            covariance[rate, rate] += widening / time**2
            covariance[np.ix_(cause, cause)] += widening / (time * _CATCH_UP) ** 2


@functools.cache
def _held(everything: bool, forces: bool, response: bool) -> tuple[Array, Array]:
    """Masks of the states that are not corrected, and of their covariances."""
    held = np.zeros(_SIZE, bool)
    held[_MOVING:] = everything
    held[_TORQUE] = False
    held[_OF_FORCES] |= forces
    held[_RESPONSE] |= response
    return held, np.outer(held, held)


@functools.cache
def _linearisation() -> ca.Function:
    """The Jacobian of a step in the motion, the learnt coefficients and the command."""
    symbols, command, span = Symbols(), ca.SX.sym("command", 4), ca.SX.sym("span")
    after, _ = symbols.model.step(symbols.state, symbols.rotation, command, span)
    causes = ca.vertcat(symbols.state, symbols.coefficients[:LEARNT_SIZE], command)
    return function([*symbols.arguments, command, span], [ca.jacobian(after, causes).T])
