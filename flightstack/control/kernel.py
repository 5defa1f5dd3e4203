"""CasADi expressions as functions on flat NumPy arrays, for what runs every tick."""

from collections.abc import Sequence
from itertools import accumulate
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.lie.symbolic import Expression


class Layout:
    """Names the parts of a flat vector: `layout["name"]` is a slice."""

    def __init__(self, **sizes: int) -> None:
        ends = list(accumulate(sizes.values()))
        self.size = ends[-1]
        self._slices = {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), ends, strict=True)
        }

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def split(self, vector: Any) -> SimpleNamespace:
        """The parts of an expression, or views of those of an array."""
        return SimpleNamespace(**{name: vector[part] for name, part in self._slices.items()})

    def join(self, **parts: Any) -> Array:
        """A vector that is zero but for these parts."""
        vector = np.zeros(self.size)
        for name, value in parts.items():
            vector[self[name]] = value
        return vector

    def stack(self, **parts: Expression) -> Expression:
        """An expression of all the parts."""
        return ca.vertcat(*(parts[name] for name in self._slices))


def function(inputs: Sequence[Expression], outputs: Sequence[Expression]) -> ca.Function:
    """A matrix in or out is the transpose of its array, since CasADi stores columns."""
    return ca.Function("kernel", inputs, [ca.densify(each) for each in outputs], {"cse": True})


def flat(matrix: Expression) -> Expression:
    """Row by row, as NumPy stores it."""
    return ca.vec(matrix.T)


class Kernel:
    """Runs a function on the arrays that it is given once, which must then be written in place."""

    def __init__(
        self, function: ca.Function, inputs: Sequence[Array], outputs: Sequence[Array]
    ) -> None:
        self._arrays = (*inputs, *outputs)  # CasADi holds pointers into them
        self._buffer, self.run = function.buffer()
        for index, array in enumerate(inputs):
            self._buffer.set_arg(index, _memory(array, function.nnz_in(index)))
        for index, array in enumerate(outputs):
            self._buffer.set_res(index, _memory(array, function.nnz_out(index)))


def _memory(array: Array, size: int) -> memoryview:
    assert array.flags.c_contiguous
    assert array.size == size
    return array.reshape(-1).data
