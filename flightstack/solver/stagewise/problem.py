"""A trajectory problem, written as expressions in one node's states and input."""

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flightstack.errors import InputError
from flightstack.lie.symbolic import Expression
from flightstack.solver import arguments, pickling
from flightstack.solver.stage_system import StageBackend
from flightstack.solver.stagewise.declarations import (
    Constraint,
    Cost,
    Declarations,
    Dynamics,
    Nodes,
    Symbol,
    chosen,
    entries,
    next_entries,
    uses,
)
from flightstack.solver.stagewise.fields import Field, Kind
from flightstack.solver.stagewise.solver import StageSolver
from flightstack.solver.stagewise.transcription import Transcription

_NO_BOUNDS = np.array(-np.inf), np.array(np.inf)


class StageProblem:
    """Declare states and inputs, give the dynamics, costs and constraints, and ask for a `solver`.

    Nodes 0 to N hold the states, and nodes 0 to N − 1 the inputs. A cost or constraint holds at
    every node where it has a value, unless `at` names some; negative numbers count from the end.
    Only the expressions are compiled. All other arguments are data.
    """

    def __init__(self) -> None:
        self.declared = Declarations()
        self._transcription: Transcription | None = None

    def state(
        self,
        name: str,
        size: int = 1,
        guess: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        free: bool = False,
    ) -> Expression:
        """A state in Rⁿ, as a column. If `free`, its value at node 0 is optimised too."""
        return self._vector(self.declared.states, name, size, guess, lower, upper, free)

    def rotation(self, name: str, guess: ArrayLike | None = None, free: bool = False) -> Expression:
        """A state in SO(3), as a 3×3 matrix."""
        return self._matrix(name, "rotation", 3, guess, free)

    def pose(self, name: str, guess: ArrayLike | None = None, free: bool = False) -> Expression:
        """A state in SE(3), as a 4×4 homogeneous matrix."""
        return self._matrix(name, "pose", 4, guess, free)

    def input(
        self,
        name: str,
        size: int = 1,
        guess: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> Expression:
        """An input in Rⁿ, as a column. Every solution keeps its bounds, even a failed one."""
        return self._vector(self.declared.inputs, name, size, guess, lower, upper, False)

    def parameter(self, name: str, value: ArrayLike) -> Expression:
        """A number, vector or matrix that the solver holds once for each node."""
        return self._data(self.declared.parameters, name, value)

    def constant(self, name: str, value: ArrayLike) -> Expression:
        """A number, vector or matrix that the solver holds once for all nodes."""
        return self._data(self.declared.constants, name, value)

    def each(self, name: str, rows: ArrayLike) -> Expression:
        """One row of a table, as a column. A constraint that uses it is repeated for every row.

        The solver holds the table once for each node.
        """
        table = arguments.finite(rows, name)
        if table.ndim != 2 or not table.shape[1]:
            raise InputError(f"has shape {table.shape}; expected (rows, columns)", key=name)
        return self._declare(self.declared.tables, name, "numbers", table.shape[1:], table)

    def next(self, expression: Expression) -> Expression:
        """The expression's value one node later."""
        expression = self._expression(expression, "next")
        if self.declared.spans_a_step(expression):
            raise InputError("takes only this node's states and parameters", key="next")
        return self.declared.following(expression)

    def dynamics(
        self, state: Expression, value: Expression = None, *, residual: Expression = None
    ) -> None:
        """Give the state's next `value`, or a `residual` that is zero at its next value.

        Either may use the next values of other states. A residual has one entry for each of the
        state's degrees of freedom.
        """
        name, symbol = self._state(state)
        key = f"dynamics of {name!r}"
        if name in self.declared.dynamics:
            raise InputError("are given already", key=key)
        if (value is None) == (residual is None):
            raise InputError("need either a value or a residual", key=key)
        implicit = residual is not None
        expression = self._single(residual if implicit else value, key)
        shape = (symbol.field.manifold.dimension, 1) if implicit else state.shape
        if expression.shape != shape:
            raise InputError(f"have shape {expression.shape}; expected {shape}", key=key)
        if implicit and not uses(expression, next_entries(self.declared.states.values())):
            raise InputError("have a residual in which no next state appears", key=key)
        self.declared.dynamics[name] = Dynamics(expression, implicit)
        self._transcription = None

    def minimise(self, cost: Expression, at: Nodes = None) -> None:
        """Add a scalar to the cost, once for each node."""
        cost = self._single(cost, "cost")
        if not cost.is_scalar():
            raise InputError(f"has shape {cost.shape}; expected a scalar", key="cost")
        self.declared.costs.append(Cost(cost, chosen(at)))
        self._transcription = None

    def subject_to(
        self,
        constraint: Expression,
        at: Nodes = None,
        penalty: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        """Require `a == b`, `a <= b` or `a >= b`, entry by entry. The rest is as for `bound`."""
        comparisons = self._expression(constraint, name or "constraint").elements()
        rows = [_two_sided(each, name or "constraint") for each in comparisons]
        values, lower, upper = zip(*rows, strict=True) if rows else ((), (), ())
        self.bound(ca.vertcat(ca.SX(0, 1), *values), lower, upper, at, penalty, name)

    def bound(
        self,
        expression: Expression,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        at: Nodes = None,
        penalty: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        """Keep a column between numbers; infinity is no bound, and equal bounds are an equality.

        With a `penalty` it is soft: an excess e costs penalty/2 · e² a node. By its `name` the
        solver gives its bounds to change, and the solution its multipliers.
        """
        name = f"constraint {len(self.declared.constraints)}" if name is None else name
        self._claim(name)
        expression = self._expression(expression, name)
        if not expression.is_column() or expression.is_empty():
            raise InputError(f"has shape {expression.shape}; expected a column", key=name)
        if any(isinstance(side, ca.SX) for side in (lower, upper)):
            raise InputError("takes numbers as bounds; subject_to takes expressions", key=name)
        if len(tables := self.declared.tables_in(expression)) > 1:
            raise InputError(f"can run over one table, not over {' and '.join(tables)}", key=name)
        size = expression.numel()
        bounds = arguments.bounds(lower, upper, f"{{}} of {name!r}", size, allow_equal=True)
        compliance = np.zeros(size)
        if penalty is not None:
            compliance[:] = 1.0 / arguments.positive(penalty, f"penalty of {name!r}", (), (size,))
        self.declared.constraints[name] = Constraint(expression, *bounds, chosen(at), compliance)

    def transcription(self) -> Transcription:
        """The problem in the back ends' terms."""
        if self._transcription is None:
            self._transcription = Transcription(self.declared)
        return self._transcription

    def solver(
        self, steps: int, backend: StageBackend = "riccati", hold_gil: bool = False
    ) -> StageSolver:
        """A solver for `steps` steps. Its kernel is compiled, unless it is in the cache.

        A control loop that shares its process with busy threads should `hold_gil`: a kernel's call
        takes microseconds, but winning the interpreter back after it can take milliseconds.
        """
        return StageSolver(self.transcription(), steps, backend, hold_gil)

    def __getstate__(self) -> tuple[bytes, str]:
        return pickling.dumps(self.declared)

    def __setstate__(self, state: tuple[bytes, str]) -> None:
        self.declared, self._transcription = pickling.loads(state), None

    def _vector(
        self,
        group: dict[str, Symbol],
        name: str,
        size: int,
        guess: ArrayLike | None,
        lower: ArrayLike | None,
        upper: ArrayLike | None,
        free: bool,
    ) -> Expression:
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError("must be a positive whole number", key=f"size of {name!r}")
        bounds = arguments.bounds(lower, upper, f"{{}} of {name!r}", size, allow_equal=True)
        value = arguments.finite(0.0 if guess is None else guess, f"guess of {name!r}", (), (size,))
        value, guessed = np.full(size, value), guess is not None
        return self._declare(group, name, "numbers", (int(size),), value, bounds, free, guessed)

    def _matrix(
        self, name: str, kind: Kind, size: int, guess: ArrayLike | None, free: bool
    ) -> Expression:
        field, key = Field(kind, (size, size), 0), f"guess of {name!r}"
        value = np.zeros(field.size)
        field.write(field.view(value), np.eye(size) if guess is None else guess, key)
        field.check(field.view(value), key)
        states, guessed = self.declared.states, guess is not None
        return self._declare(states, name, kind, field.shape, value, _NO_BOUNDS, free, guessed)

    def _data(self, group: dict[str, Symbol], name: str, value: ArrayLike) -> Expression:
        array = arguments.finite(value, name)
        if array.ndim > 2 or not array.size:
            raise InputError("must be a number, a vector or a matrix", key=name)
        return self._declare(group, name, "numbers", array.shape, array.ravel())

    def _declare(
        self,
        group: dict[str, Symbol],
        name: str,
        kind: Kind,
        shape: tuple[int, ...],
        value: Any,
        bounds: tuple[Any, Any] = _NO_BOUNDS,
        free: bool = False,
        guessed: bool = False,
    ) -> Expression:
        self._claim(name)
        field = Field(kind, shape, sum(symbol.field.size for symbol in group.values()))
        now, then = ca.SX.sym(name, field.size), ca.SX.sym(f"next_{name}", field.size)
        group[name] = Symbol(field, now, then, value, *bounds, free, guessed)
        return field.expression(now)

    def _claim(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise InputError("must be a text", key="name")
        if name in self.declared.symbols or name in self.declared.constraints:
            raise InputError(f"{name!r} is declared already", key="name")
        self._transcription = None

    def _state(self, state: Expression) -> tuple[str, Symbol]:
        for name, symbol in self.declared.states.items():
            whole = symbol.field.expression(symbol.now)
            if (
                isinstance(state, ca.SX)
                and state.shape == whole.shape
                and ca.is_equal(state, whole)
            ):
                return name, symbol
        raise InputError("must be a whole state of this problem", key="state")

    def _expression(self, value: Expression, key: str) -> Expression:
        try:
            expression = ca.densify(ca.SX(value))
        except (NotImplementedError, RuntimeError, TypeError):
            raise InputError("must be a CasADi SX expression", key=key) from None
        symbols = self.declared.symbols.values()
        ours = ca.vertcat(entries(symbols), next_entries(symbols)).elements()
        known = {symbol.element_hash() for symbol in ours}
        for symbol in ca.symvar(expression):
            if symbol.element_hash() not in known:
                raise InputError(f"uses {symbol}, which is not of this problem", key=key)
        return expression

    def _single(self, value: Expression, key: str) -> Expression:
        expression = self._expression(value, key)
        if tables := self.declared.tables_in(expression):
            raise InputError(f"uses {tables[0]!r}, but only constraints run over a table", key=key)
        return expression


def _two_sided(comparison: Expression, key: str) -> tuple[Expression, float, float]:
    """One comparison as a value and its bounds. A side that is a number becomes data."""
    if comparison.is_one():  # CasADi folds what always holds, such as x² ≥ 0, to 1
        return ca.SX(0.0), -np.inf, np.inf
    if comparison.is_zero():
        raise InputError("can never hold", key=key)
    equal, orders = comparison.is_op(ca.OP_EQ), (ca.OP_LE, ca.OP_LT)
    if not equal and not any(map(comparison.is_op, orders)):
        raise InputError("must be a comparison with ==, <= or >=", key=key)
    left, right = comparison.dep(0), comparison.dep(1)
    if any(side.is_op(order) for side in (left, right) for order in orders):
        raise InputError("must be one comparison, not a chain; bound() has two sides", key=key)
    if left.is_constant():
        return right, float(left), float(left) if equal else np.inf
    value, limit = (left, float(right)) if right.is_constant() else (left - right, 0.0)
    return value, limit if equal else -np.inf, limit
