"""CasADi expressions as functions on flat NumPy arrays, for what runs every tick."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from itertools import accumulate
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.lie.symbolic import Expression
from flightstack.solver.cache import CompilerError, load_generated

_QUICK_COMPILATION = '#pragma GCC optimize("O1")\n'  # straight-line code gains little from more
# A call takes microseconds; winning the interpreter back from another thread takes milliseconds.
_HOLDING_THE_INTERPRETER = ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4, ctypes.c_int)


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
    """Runs a function on the arrays that it is given once, which must then be written in place.

    It is compiled if there is a compiler, and otherwise interpreted, at a quarter of the speed.
    """

    run: Callable[[], object]

    def __init__(
        self, build: Callable[[], ca.Function], inputs: Sequence[Array], outputs: Sequence[Array]
    ) -> None:
        function, compiled = prepared(build)
        sizes = [
            *map(function.nnz_in, range(len(inputs))),
            *map(function.nnz_out, range(len(outputs))),
        ]
        self._arrays = arrays = (*inputs, *outputs)  # the function holds pointers into them
        assert [array.size for array in arrays if array.flags.c_contiguous] == sizes
        if compiled is None:
            self._buffer, self.run = function.buffer()
            for index, array in enumerate(inputs):
                self._buffer.set_arg(index, array.reshape(-1).data)
            for index, array in enumerate(outputs):
                self._buffer.set_res(index, array.reshape(-1).data)
        else:
            self.run = functools.partial(
                compiled, _pointers(inputs), _pointers(outputs), None, None, 0
            )


@functools.cache
def prepared(build: Callable[[], ca.Function]) -> tuple[ca.Function, Callable[..., int] | None]:
    """The function and its compiled form. The first time on a machine, this takes seconds."""
    function = build()

    def source() -> str:
        generator = ca.CodeGenerator("kernel")
        generator.add(function)
        return _QUICK_COMPILATION + str(generator.dump())

    try:
        library = load_generated(f"control-{build.__name__}", function.serialize(), source)
    except CompilerError:  # the solver has said so
        return function, None
    return function, _HOLDING_THE_INTERPRETER((function.name(), library))


def _pointers(arrays: Sequence[Array]) -> ctypes.Array[ctypes.c_void_p]:
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
