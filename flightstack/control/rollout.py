"""Carries the model through the commands that were sent."""

import math

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.control.commands import CommandHistory, history_symbol, mean_command
from flightstack.control.kernel import Kernel, flat, function
from flightstack.control.model import MOTION, Symbols

_SUBSTEPS = 3  # in one call of the kernel
_SUBSTEP_MAX = 0.0045  # s
_REACH = 1.5  # s; no rollout is longer


class Rollout:
    """It reads `coefficients` in place, so it follows what is learnt."""

    def __init__(self, coefficients: Array, commands: CommandHistory) -> None:
        self._before, self._after = np.zeros((2, MOTION.size + 9))
        self._motion, self._rotation = (
            self._before[: MOTION.size],
            self._before[MOTION.size :].reshape(3, 3),
        )
        self._times = np.zeros(2)
        inputs = [self._motion, self._rotation, coefficients, commands.rows, self._times]
        self._kernel = Kernel(substeps, inputs, [self._after])

    def run(self, motion: Array, rotation: Array, begin: float, end: float) -> Array:
        """`MOTION` and then the rotation's nine entries at `end`; valid until the next call."""
        self._motion[:], self._rotation[:] = motion, rotation
        begin = max(begin, end - _REACH)
        calls = math.ceil((end - begin) / (_SUBSTEPS * _SUBSTEP_MAX) - 1e-4)
        for call in range(calls):
            self._times[1] = span = (end - begin) / calls
            self._times[0] = begin + call * span
            self._kernel.run()
            self._before[:] = self._after
        return self._before


def substeps() -> ca.Function:
    symbols, history, times = Symbols(), history_symbol(), ca.SX.sym("times", 2)
    state, rotation, model = symbols.state, symbols.rotation, symbols.model
    sent, span = times[0] - model.terms.delay, times[1] / _SUBSTEPS
    for index in range(_SUBSTEPS):
        command = mean_command(history, sent + index * span, span)
        state, rotation = model.step(state, rotation, command, span)
    return function([*symbols.arguments, history, times], [ca.vertcat(state, flat(rotation))])
