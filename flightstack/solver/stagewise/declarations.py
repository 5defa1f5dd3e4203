"""What a `StageProblem` has been told."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.lie.symbolic import Expression
from flightstack.solver.stagewise.fields import Field

Nodes = int | slice | Iterable[int] | None
Chosen = slice | tuple[int, ...] | None  # `Nodes`, once read


class Symbol(NamedTuple):
    """A state, an input or a parameter."""

    field: Field
    now: Expression  # its entries at node k
    then: Expression  # and at node k + 1
    value: Array  # its guess, or a parameter's value
    lower: Array
    upper: Array
    free: bool = False  # a state whose first node is a variable
    guessed: bool = False  # a state that was given a guess


class Dynamics(NamedTuple):
    expression: Expression
    implicit: bool  # the expression is a residual, and not the next value


class Cost(NamedTuple):
    expression: Expression
    at: Chosen


class Constraint(NamedTuple):
    expression: Expression
    lower: Array
    upper: Array
    at: Chosen
    compliance: Array  # 1 / penalty, or 0 if hard


@dataclass
class Declarations:
    states: dict[str, Symbol] = field(default_factory=dict)
    inputs: dict[str, Symbol] = field(default_factory=dict)
    parameters: dict[str, Symbol] = field(default_factory=dict)
    constants: dict[str, Symbol] = field(default_factory=dict)
    tables: dict[str, Symbol] = field(default_factory=dict)  # of `each`; the field is one row's
    dynamics: dict[str, Dynamics] = field(default_factory=dict)
    costs: list[Cost] = field(default_factory=list)
    constraints: dict[str, Constraint] = field(default_factory=dict)

    @property
    def symbols(self) -> dict[str, Symbol]:
        return self.states | self.inputs | self.parameters | self.constants | self.tables

    def following(self, expression: Expression) -> Expression:
        """The expression with the states and parameters of node k + 1 for those of node k."""
        moving = (self.states | self.parameters | self.tables).values()
        return ca.substitute(expression, entries(moving), next_entries(moving))

    def spans_a_step(self, expression: Expression) -> bool:
        """Whether it needs an input or the next node, and so has no value at the last node."""
        moving = (self.states | self.parameters | self.tables).values()
        return uses(expression, ca.vertcat(entries(self.inputs.values()), next_entries(moving)))

    def tables_in(self, expression: Expression) -> list[str]:
        tables = self.tables.items()
        return [name for name, it in tables if uses(expression, ca.vertcat(it.now, it.then))]


def entries(symbols: Iterable[Symbol]) -> Expression:
    return ca.vertcat(ca.SX(0, 1), *(symbol.now for symbol in symbols))


def next_entries(symbols: Iterable[Symbol]) -> Expression:
    return ca.vertcat(ca.SX(0, 1), *(symbol.then for symbol in symbols))


def uses(expression: Expression, symbols: Expression) -> bool:
    """Unlike CasADi's `depends_on`, this sees a symbol that has no effect on the derivative."""
    wanted = {symbol.element_hash() for symbol in symbols.elements()}
    return any(symbol.element_hash() in wanted for symbol in ca.symvar(expression))


def chosen(at: Nodes) -> Chosen:
    if at is None or isinstance(at, slice):
        return at
    nodes = tuple(at) if isinstance(at, Iterable) else (at,)
    if not all(isinstance(node, int | np.integer) and not isinstance(node, bool) for node in nodes):
        raise InputError("must be a node's number, several, or a slice", key="at")
    return nodes


def selected(at: Chosen, count: int, key: str) -> NDArray[np.bool_]:
    """Which of so many nodes `at` names."""
    flags = np.zeros(count, bool)
    if isinstance(at, tuple) and not all(-count <= node < count for node in at):
        raise InputError(f"at={list(at)} is outside its nodes, 0 to {count - 1}", key=key)
    flags[list(at) if isinstance(at, tuple) else at or slice(None)] = True
    return flags
