"""The covariance of the model's motion and learnt coefficients, and how it grows with time."""

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.control import coefficients
from flightstack.control.coefficients import COEFFICIENTS, LEARNT_SIZE
from flightstack.control.commands import CommandHistory, history_symbol, mean_command
from flightstack.control.kernel import Kernel, function
from flightstack.control.model import MOTION, Symbols, mean
from flightstack.estimation import Estimate

SIZE = MOTION.size + LEARNT_SIZE
FORGETTING = 1.0  # 1/s, of the unexplained force and torque: what lasts has another cause

_JITTER = 0.002  # s, of the delay from one command to the next
_DELAY_DOUBT_MAX = 0.005  # s, to which time alone raises it; a larger change is searched for
_SPIN_NOISE = 0.1  # rad/s/√s
_SPIN_MISFIT = 0.01  # √s, times the angular acceleration
_INTEGRATOR_MISFIT = 0.15  # √s, times its rate of change; a landed autopilot holds it, for one
_PUSH_NOISE = 0.005  # m/s/√s
_LOAD_DRIFT = 0.6  # m/s²/√s more drift of the force, for each g away from hover
_CHANGE_TIME = 0.05  # s, over which a change of the command is judged
_DOUBLINGS = 2  # from the step that is linearised to the time between two estimates


def learnt(name: str) -> slice:
    """Where a coefficient lies in the filter's state."""
    part = COEFFICIENTS[name]
    return slice(MOTION.size + part.start, MOTION.size + part.stop)


_CHANGING = learnt("torque").stop  # the states before this one have dynamics
_DELAY = learnt("delay").start


class Uncertainty:
    """It linearises about `motion` and `values`, the coefficients, which it reads in place."""

    def __init__(
        self, airframe: Airframe, motion: Array, values: Array, commands: CommandHistory
    ) -> None:
        # Four more states of unit variance stand for the noise in the command.
        self._augmented, self._transition = np.eye(SIZE + 4), np.eye(SIZE + 4)
        self.covariance = self._augmented[:SIZE, :SIZE]
        self.variances = self._augmented.reshape(-1)[:: SIZE + 5][:SIZE]  # a view of the diagonal
        self._doubts = np.append(np.zeros(MOTION.size), coefficients.doubts(airframe))
        self.reset()
        # A long hover teaches little, but must not leave the vehicle less known than its file does.
        self._ceilings = np.append(np.full(_CHANGING, np.inf), self._doubts[_CHANGING:] ** 2)
        self._ceilings[_DELAY] = _DELAY_DOUBT_MAX**2
        self._rotation, self._numbers = np.zeros((3, 3)), np.zeros(4)
        self._growth, self._change = np.zeros(SIZE), np.zeros(1)
        drifts = coefficients.drifts(airframe)
        self._kernel = Kernel(
            linearisation,
            [motion, self._rotation, values, commands.rows, self._numbers, drifts],
            [self._transition[:_CHANGING], self._growth, self._change],
        )

    def reset(self) -> None:
        self.covariance[:] = np.diag(self._doubts**2)

    def carry(self, last: Estimate, estimate: Estimate) -> float:
        """From one estimate to the next. Returns by how many rad/s the command is changing."""
        elapsed = estimate.time - last.time
        self._numbers[:] = last.time, elapsed, self.variances[_DELAY], last.gyro_vibration
        self._rotation[:] = last.rotation
        self._kernel.run()

        rows = self._transition[:_CHANGING]
        for _ in range(_DOUBLINGS):
            rows[:] = rows.dot(self._transition)
        rows[:, MOTION["turn"]] = 0.0  # it starts from zero
        cross, covariance = rows.dot(self._augmented), self.covariance
        covariance[:_CHANGING] = cross[:, :SIZE]
        covariance[:, :_CHANGING] = cross[:, :SIZE].T
        block = cross.dot(rows.T)
        covariance[:_CHANGING, :_CHANGING] = 0.5 * (block + block.T)
        self.variances += self._growth * (self.variances < self._ceilings)
        return self._change.item()


def linearisation() -> ca.Function:
    """The transition's rows for a short step, the variances' growth, and the command's change."""
    symbols, history, numbers = Symbols(), history_symbol(), ca.SX.sym("numbers", 4)
    drifts, any_command = ca.SX.sym("drifts", LEARNT_SIZE), ca.SX.sym("command", 4)
    begin, elapsed, delay_variance, vibration = ca.vertsplit(numbers)
    # The command is linearised over the whole doubt in the delay, which may be a good part of an
    # oscillation. Three points give its slope, and what the slope leaves unexplained.
    reach, sent = ca.sqrt(3 * (delay_variance + _JITTER**2)), begin - symbols.model.terms.delay
    sooner, command, later = (
        mean_command(history, sent + shift, elapsed) for shift in (reach, 0, -reach)
    )
    slope, bend = (later - sooner) / (2 * reach), (later + sooner - 2 * command) / 6
    # The rate loop passes the gyro's vibration on, as if it were commanded.
    noise = 2 * bend**2 + (_JITTER * slope) ** 2 + 0.4 * vibration**2 * ca.DM([0, 1, 1, 1])

    span, values = elapsed / 2**_DOUBLINGS, symbols.coefficients[:LEARNT_SIZE]
    motion, _ = symbols.model.step(symbols.state, symbols.rotation, any_command, span)
    after = ca.vertcat(motion, (1 - FORGETTING * span) * values[: _CHANGING - MOTION.size])
    rows = ca.jacobian(after, ca.vertcat(symbols.state, values, any_command))
    rows = ca.substitute(rows, any_command, command)
    rows[:, _DELAY] = rows[:, SIZE:] @ slope
    rows[:, SIZE:] = rows[:, SIZE:] @ ca.diag(ca.sqrt(noise))

    growth = ca.vertcat(ca.SX.zeros(MOTION.size), drifts**2)
    growth[MOTION["velocity"]] = _PUSH_NOISE**2
    growth[MOTION["body_rates"]] = _SPIN_NOISE**2 + (_SPIN_MISFIT * symbols.motion.spin) ** 2
    winding = (motion - symbols.state)[MOTION["integrator"]] / span
    growth[MOTION["integrator"]] = (_INTEGRATOR_MISFIT * winding) ** 2
    growth[learnt("force")] += (_LOAD_DRIFT * (mean(symbols.motion.rotors**2) - 1)) ** 2
    growth = ca.substitute(growth, any_command, command)
    change = ca.norm_2(slope[1:]) * _CHANGE_TIME
    inputs = [*symbols.arguments, history, numbers, drifts]
    return function(inputs, [rows.T, growth * elapsed, change])
