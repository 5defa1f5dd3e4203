"""Turns a problem's declarations into the model and the arrays that the back ends take."""

from itertools import accumulate
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.lie import symbolic
from flightstack.lie.manifold import Product, as_matrix
from flightstack.lie.symbolic import Expression
from flightstack.solver import pickling
from flightstack.solver.stages import Limit, StageData, StageModel, Turn, Use
from flightstack.solver.stagewise.declarations import (
    Chosen,
    Constraint,
    Declarations,
    Symbol,
    entries,
    next_entries,
    selected,
    uses,
)
from flightstack.solver.stagewise.fields import Field

_RELAXED = 1.0  # the compliance of a constraint during restoration
_NOTHING = ca.SX(0, 1)


class Bounded(NamedTuple):
    """A constraint, or a variable's bounds, in the columns of the limits' arrays."""

    field: Field
    first_row: int  # 1 if its last node is N − 1, and 0 if it is N
    lower: Array
    upper: Array
    at: Chosen
    compliance: tuple[Any, Any]  # as posed, and during restoration


class Transcription:
    """The model of a stage, and where each name lies in the arrays of any horizon."""

    def __init__(self, declared: Declarations) -> None:
        for what, group in (("state", declared.states), ("input", declared.inputs)):
            if not group:
                raise InputError(f"the problem has no {what}")
        if idle := [name for name in declared.states if name not in declared.dynamics]:
            raise InputError(f"the state {idle[0]!r} has no dynamics")
        self.declared = declared = Declarations(**{k: v.copy() for k, v in vars(declared).items()})
        states = declared.states.values()
        self._free = entries(state for state in states if state.free)
        self._switches: list[tuple[Chosen, int]] = []  # a cost's nodes, and how many it has not
        self._switch_symbols: list[tuple[Expression, Expression]] = []
        start_cost, cost = self._costs()

        # A node's parameters are the user's, then the costs' switches, then the tables.
        own = declared.parameters.values()
        parameters = ca.vertcat(entries(own), *(now for now, _ in self._switch_symbols))
        self.width = parameters.numel()
        self.tables: dict[str, Field] = {}
        for name, table in declared.tables.items():
            self.tables[name] = Field("numbers", table.value.shape, self.width)
            self.width += table.value.size

        self._limits: list[Limit] = []
        self._uses: list[Use] = []
        self._columns = 0
        self.bounded: dict[str, Bounded] = {}
        # Node 0's bounds on free states are copied to columns of stage 0: (from, to).
        self.start_columns: tuple[list[int], list[int]] = ([], [])
        self._add_variable_bounds()
        for name, constraint in declared.constraints.items():
            self._add_constraint(name, constraint)

        tangents = [0, *accumulate(state.field.manifold.dimension for state in states)]
        placed = list(zip(declared.states.items(), tangents, strict=False))
        parts = [self._defect(name, state, row) for (name, state), row in placed]
        self.model = StageModel(
            manifold=Product(state.field.manifold for state in states),
            rotations=tuple(
                (it.field.first, row) for (_, it), row in placed if it.field.kind != "numbers"
            ),
            free=tuple(
                row + entry
                for (_, it), row in placed
                for entry in range(it.field.manifold.dimension * it.free)
            ),
            before=entries(states),
            inputs=entries(declared.inputs.values()),
            state=next_entries(states),
            parameters=parameters,
            next_parameters=ca.vertcat(next_entries(own), *(it for _, it in self._switch_symbols)),
            constants=entries(declared.constants.values()),
            start_cost=start_cost,
            cost=cost,
            defect=ca.densify(ca.vertcat(*(defect for defect, _ in parts))),
            turns=tuple(turn for _, turn in parts if turn),
            limits=tuple(self._limits),
        )
        self._check_dynamics()

    def data(self, steps: int) -> StageData:
        """The arrays for a horizon, holding the declared values."""
        declared, data = self.declared, StageData(self.model, steps, self._uses, self.width)
        for symbols, rows in (
            (declared.states, data.states),
            (declared.inputs, data.inputs),
            (declared.parameters, data.parameters),
            (declared.constants, data.constants),
        ):
            for symbol in symbols.values():
                rows[..., symbol.field.columns] = symbol.value
        first = self.model.parameters.numel() - len(self._switches)
        for column, (at, lacking) in enumerate(self._switches, start=first):
            count = steps + 1 - lacking
            data.parameters[:count, column] = selected(at, count, "cost")
        for name, field in self.tables.items():
            field.view(data.parameters)[:] = declared.tables[name].value
        for name, (field, first_row, lower, upper, at, compliance) in self.bounded.items():
            nodes = selected(at, steps + 1 - first_row, name)
            field.view(data.lower[first_row:])[nodes] = lower
            field.view(data.upper[first_row:])[nodes] = upper
            for row, value in zip(field.view(data.compliance), compliance, strict=True):
                row[...] = value
        data.compliance[:, self.start_columns[1]] = data.compliance[:, self.start_columns[0]]
        return data

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (pickling.dumps(self.declared),)

    def _costs(self) -> tuple[Expression, Expression]:
        """A node's cost falls to the stage that leads to it."""
        declared, start, stage = self.declared, ca.SX(0.0), ca.SX(0.0)
        for term, at in declared.costs:
            spans = declared.spans_a_step(term)
            now, then = (1, 1) if at is None else self._switch(at, int(spans))
            here = term if at is None else ca.if_else(now, term, 0)
            if spans:
                stage += here
                continue
            later = declared.following(term)
            stage += later if at is None else ca.if_else(then, later, 0)
            if uses(term, self._free):
                stage += ca.if_else(self._switch((0,), 1)[0], here, 0)
            else:
                start += here
        return ca.densify(start), ca.densify(stage)

    def _switch(self, at: Chosen, lacking: int) -> tuple[Expression, Expression]:
        """A parameter that is 1 at some nodes and 0 at the others."""
        self._switches.append((at, lacking))
        self._switch_symbols.append((ca.SX.sym("switch"), ca.SX.sym("next_switch")))
        return self._switch_symbols[-1]

    def _add_variable_bounds(self) -> None:
        """The inputs' come first, so their columns are the inputs' own.

        The bounds of inputs and free states can always be met, so they stay hard in restoration.
        """
        states = {k: it for k, it in self.declared.states.items() if it.field.kind == "numbers"}
        for symbols, first_row in ((self.declared.inputs, 1), (states, 0)):
            column = self._columns
            for name, it in symbols.items():
                softness = 0.0, 0.0 if first_row or it.free else _RELAXED
                field = Field("numbers", it.field.shape, column)
                self.bounded[name] = Bounded(field, first_row, it.lower, it.upper, None, softness)
                column += field.size
            if symbols:
                self._add_limit(entries(symbols.values()), bool(first_row), None)

    def _add_constraint(self, name: str, constraint: Constraint) -> None:
        expression, lower, upper, at, compliance = constraint
        spans, table = self.declared.spans_a_step(expression), self.declared.tables_in(expression)
        if at == (0,) and not spans and not uses(expression, self._free):
            raise InputError(
                "would be skipped: node 0 is given by `start`, but for free states", key=name
            )
        shape = (*(self.tables[each].shape[0] for each in table), expression.numel())
        field = Field("numbers", shape, self._columns)
        self.bounded[name] = Bounded(field, int(spans), lower, upper, at, (compliance, _RELAXED))
        self._add_limit(expression, spans, table[0] if table else None)

    def _add_limit(self, values: Expression, spans: bool, table: str | None) -> None:
        """A node's limit falls to the stage that leads to it, so node 0 needs one of its own."""
        columns = self._add_uses(values if spans else self.declared.following(values), table)
        open_rows = [row for row, value in enumerate(values.elements()) if uses(value, self._free)]
        if open_rows and not spans:
            self.start_columns[0].extend(columns[:, open_rows].flat)
            self.start_columns[1].extend(self._add_uses(values[open_rows], table).flat)

    def _add_uses(self, values: Expression, table: str | None) -> Any:
        """Gives the columns that they take, a row a use."""
        shape, next_shape, starts = _NOTHING, _NOTHING, range(1)
        if table is not None:
            symbol, field = self.declared.tables[table], self.tables[table]
            shape, next_shape = symbol.now, symbol.then
            starts = range(field.first, field.first + field.size, field.shape[1])
        self._uses += [Use(len(self._limits), column) for column in starts]
        self._limits.append(Limit(ca.densify(values), shape, next_shape))
        first, self._columns = self._columns, self._columns + len(starts) * values.numel()
        return np.arange(first, self._columns).reshape(len(starts), values.numel())

    def _defect(self, name: str, state: Symbol, row: int) -> tuple[Expression, Turn | None]:
        value, implicit = self.declared.dynamics[name]
        if implicit:
            return value, None
        if state.field.kind == "numbers":
            return state.then - value, None
        # R' = R F is the usual form, and knowing both factors saves work.
        first, wanted = as_matrix(state.now), value[:3, :3]
        second = ca.substitute(wanted, state.now[:9], ca.vec(ca.SX(np.eye(3))))
        if not ca.is_equal(first @ second, wanted, 4):
            first, second = ca.SX(np.eye(3)), wanted
        turn = Turn(row, as_matrix(state.then), first, second)
        error = symbolic.log(turn.reached.T @ first @ second)
        if state.field.kind == "pose":
            error = ca.vertcat(error, state.then[9:] - value[:3, 3])
        return error, turn

    def _check_dynamics(self) -> None:
        """Each state's equations must be able to settle some state, and no two the same."""
        states = self.declared.states.values()
        sizes = [state.field.manifold.dimension for state in states]
        rows = ca.vertsplit(self.model.defect, [0, *accumulate(sizes)])
        reach = [[ca.depends_on(row, state.then) for state in states] for row in rows]
        pattern = np.repeat(np.repeat(np.array(reach, float), sizes, axis=0), sizes, axis=1)
        if ca.sprank(ca.sparsify(ca.DM(pattern))) < sum(sizes):
            raise InputError("do not determine every state's next value", key="dynamics")


def _unpickled(declared: tuple[bytes, str]) -> Transcription:
    return Transcription(pickling.loads(declared))
