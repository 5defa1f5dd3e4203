"""What a stage-wise solve gives back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.lie import so3
from flightstack.solver import arguments
from flightstack.solver.options import Status
from flightstack.solver.stagewise.fields import Field, named


class Layout(NamedTuple):
    """Where each name lies in an `Iterate`."""

    states: Mapping[str, Field]
    inputs: Mapping[str, Field]
    limits: Mapping[str, tuple[Field, int]]  # with the first row that it uses


class Iterate(NamedTuple):
    """The arrays of these names in `StageData`, in the user's units."""

    states: Array
    inputs: Array
    dynamics_multipliers: Array
    limit_multipliers: Array


@dataclass(frozen=True, eq=False)
class StageSolution:
    """`solution[name]` is a state or an input at each node: the optimum, or the best iterate."""

    status: Status
    iterations: int
    kkt_error: float
    cost: float
    seconds: float  # the whole call
    kkt_errors: tuple[float, ...] = field(repr=False)  # at the guess and after each iteration
    iterate: Iterate = field(repr=False)
    layout: Layout = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def __getitem__(self, name: str) -> Array:
        states, inputs, _ = self.layout
        if name in states:
            return states[name].read(self.iterate.states)
        if name not in inputs:
            named({**states, **inputs}, name, "the solution")
        return inputs[name].read(self.iterate.inputs)

    def __iter__(self) -> Iterator[str]:
        """The names of the states and inputs."""
        return iter([*self.layout.states, *self.layout.inputs])

    @property
    def multipliers(self) -> dict[str, Array]:
        """Of each constraint and each vector's bounds, by node; positive at an upper bound."""
        lower, upper = self.iterate.limit_multipliers.transpose(1, 0, 2)
        net = upper - lower
        return {name: it.view(net[first:]) for name, (it, first) in self.layout.limits.items()}

    def shifted(self, by: ArrayLike = 1) -> Self:
        """A guess for a later solve, in which node k takes the values of node k + `by`.

        `by` is one number or one for each node. Fractions interpolate, and the last node repeats.
        """
        states, inputs, dynamics, limits = self.iterate
        nodes = np.arange(len(states)) + arguments.finite(by, "by", (), (len(states),))
        before, after, share = _neighbours(nodes, len(states))
        moved = _blend(states, before, after, share)
        if share.any():
            for state in self.layout.states.values():
                if state.kind != "numbers":
                    columns = slice(state.first, state.first + 9)
                    first, second = (
                        states[at, columns].reshape(-1, 3, 3) for at in (before, after)
                    )
                    turn = so3.exp_many(share * so3.log_many(first.mT @ second))
                    moved[:, columns] = (first @ turn).reshape(-1, 9)
        stages = _neighbours(nodes[:-1], len(inputs))
        rows = _blend(limits[1:].reshape(len(inputs), -1), *stages).reshape(limits[1:].shape)
        limits = np.concatenate([limits[:1], rows])
        iterate = Iterate(moved, _blend(inputs, *stages), _blend(dynamics, *stages), limits)
        return replace(self, iterate=iterate)


def _neighbours(positions: Array, count: int) -> tuple[np.ndarray, np.ndarray, Array]:
    inside: Array = np.minimum(np.maximum(positions, 0.0), count - 1)
    before = inside.astype(np.intp)
    return before, np.minimum(before + 1, count - 1), (inside - before)[:, None]


def _blend(rows: Array, before: np.ndarray, after: np.ndarray, share: Array) -> Array:
    first = rows.take(before, axis=0)
    blended: Array = first + share * (rows.take(after, axis=0) - first)
    return blended
