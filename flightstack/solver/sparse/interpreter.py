"""Runs CasADi expressions on NumPy arrays, without CasADi's slow conversions to and from DM."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.lie.symbolic import Expression
from flightstack.solver.sparse.system import Indices


class Interpreted:
    """Evaluates `outputs` for `count` rows of each input, and gives a row of nonzeros for each."""

    def __init__(
        self,
        inputs: Sequence[Expression],
        outputs: Sequence[Expression],
        count: int = 1,
        simplify: bool = True,
    ) -> None:
        """To `simplify` is to merge common subexpressions, which is slow for a large graph."""
        self._function = ca.Function("interpreted", inputs, outputs, {"cse": simplify}).map(count)
        self._inputs = [np.zeros((count, symbol.nnz())) for symbol in inputs]
        self._outputs = [np.zeros((count, output.nnz())) for output in outputs]
        self._buffer, self._evaluate = self._function.buffer()
        for arrays, bind in (
            (self._inputs, self._buffer.set_arg),
            (self._outputs, self._buffer.set_res),
        ):
            for index, array in enumerate(arrays):
                if array.size:
                    bind(index, array.reshape(-1).data)

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[...] = argument
        self._evaluate()
        return [output.copy() for output in self._outputs]


def nonzeros(matrix: Expression) -> tuple[Indices, Indices]:
    """The row and column of each nonzero, in the order in which `Interpreted` gives them."""
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, np.intp), np.array(columns, np.intp)
