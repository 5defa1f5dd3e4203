"""Pickles objects that hold CasADi expressions, which CasADi alone refuses.

All the expressions go through one serialiser, so those that shared a symbol still do.
"""

import io
import pickle
from typing import Any

import casadi as ca

from flightstack.lie.symbolic import Expression


def dumps(state: object) -> tuple[bytes, str]:
    expressions: list[Expression] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            if not isinstance(value, ca.SX):
                return None
            expressions.append(value)
            return len(expressions)

    stream = io.BytesIO()
    Pickler(stream).dump(state)
    # A function is written as a flat list of operations, so a long sum cannot overflow the stack.
    symbols = ca.symvar(ca.veccat(ca.SX(0, 1), *expressions))
    inputs = ca.vertcat(ca.SX(0, 1), *symbols)
    return stream.getvalue(), ca.Function("pickled", [inputs], [inputs, *expressions]).serialize()


def loads(pickled: tuple[bytes, str]) -> Any:
    stream, serialised = pickled
    function = ca.Function.deserialize(serialised)
    expressions = function.call(function.sx_in())

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> Expression:
            return expressions[index]

    return Unpickler(io.BytesIO(stream)).load()
