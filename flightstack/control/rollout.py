"""Carries the model through the commands that were sent."""

import functools
import math

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.control.coefficients import COEFFICIENTS
from flightstack.control.commands import CommandHistory
from flightstack.control.kernel import Kernel, flat, function
from flightstack.control.model import MOTION, Symbols

_SUBSTEPS = 3  # in one call of the kernel
_SUBSTEP_MAX = 0.0045  # s
_REACH = 1.5  # s; no rollout is longer
_DELAY = COEFFICIENTS["delay"].start


class Rollout:
    """It reads `coefficients` in place, so it follows what is learnt."""

    def __init__(self, coefficients: Array, commands: CommandHistory) -> None:
        self._coefficients, self._history = coefficients, commands
        self._before, self._after = np.zeros((2, MOTION.size + 9))
        self._commands, self._span = np.zeros((_SUBSTEPS, 4)), np.zeros(1)
        motion, rotation = self._before[: MOTION.size], self._before[MOTION.size :]
        self._kernel = Kernel(
            _advance(), [motion, rotation, coefficients, self._commands, self._span], [self._after]
        )

    def run(self, motion: Array, rotation: Array, begin: float, end: float) -> Array:
        """`MOTION` and then the rotation's nine entries at `end`; valid until the next call."""
        values, begin = self._before, max(begin, end - _REACH)
        values[: MOTION.size], values[MOTION.size :] = motion, rotation.flat
        if not end - begin > 1e-6:
            return values
        count = _SUBSTEPS * math.ceil((end - begin) / (_SUBSTEPS * _SUBSTEP_MAX))
        self._span[0] = span = (end - begin) / count
        edges = np.arange(count + 1) * span + (begin - self._coefficients[_DELAY])
        for commands in self._history.means(edges[:-1], edges[1:]).reshape(-1, _SUBSTEPS, 4):
            self._commands[:] = commands
            self._kernel.run()
            values[:] = self._after
        return values


@functools.cache
def _advance() -> ca.Function:
    symbols, commands, span = Symbols(), ca.SX.sym("commands", 4, _SUBSTEPS), ca.SX.sym("span")
    state, rotation = symbols.state, symbols.rotation
    for command in ca.horzsplit(commands):
        state, rotation = symbols.model.step(state, rotation, command, span)
    return function([*symbols.arguments, commands, span], [ca.vertcat(state, flat(rotation))])
