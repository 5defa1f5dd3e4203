"""The named parts of a node: as symbols, as users give them, and as columns of the arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Literal, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.lie.manifold import Manifold, Poses, Rotations, Vectors, as_matrix
from flightstack.lie.symbolic import Expression
from flightstack.solver import arguments

Kind = Literal["numbers", "rotation", "pose"]
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Field:
    """Where one name lies in a row. A matrix lies row by row, and a pose as `Poses` has it."""

    kind: Kind
    shape: tuple[int, ...]  # of one node's value
    first: int  # column

    @cached_property
    def size(self) -> int:
        return 12 if self.kind == "pose" else prod(self.shape)

    @cached_property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.size)

    @property
    def manifold(self) -> Manifold:
        if self.kind == "numbers":
            return Vectors(self.size)
        return Rotations() if self.kind == "rotation" else Poses()

    def expression(self, symbols: Expression) -> Expression:
        if self.kind == "pose":
            return ca.blockcat([[as_matrix(symbols), symbols[9:]], [ca.SX.zeros(1, 3), 1]])
        return ca.reshape(symbols, self.shape[::-1]).T if len(self.shape) == 2 else ca.SX(symbols)

    def view(self, rows: Array) -> Array:
        """Of one row or of many. A pose's is flat."""
        part = rows[..., self.columns]
        flat = self.kind == "pose" or len(self.shape) == 1
        return part if flat else part.reshape(rows.shape[:-1] + self.shape)

    def read(self, rows: Array) -> Array:
        part = self.view(rows)
        if self.kind != "pose":
            return part
        matrices = np.tile(np.eye(4), (*part.shape[:-1], 1, 1))
        matrices[..., :3, :3] = part[..., :9].reshape(*part.shape[:-1], 3, 3)
        matrices[..., :3, 3] = part[..., 9:]
        return matrices

    def write(self, view: Array, value: ArrayLike, key: str) -> None:
        """Takes one value, or one for each row. Only the shape is checked."""
        if self.kind == "pose":
            matrices = arguments.numbers(value, key, (4, 4), (*view.shape[:-1], 4, 4))
            if np.abs(matrices[..., 3, :] - (0.0, 0.0, 0.0, 1.0)).max() > 1e-9:
                raise InputError("must end in the row (0, 0, 0, 1)", key=key)
            view[..., :9] = matrices[..., :3, :3].reshape(*matrices.shape[:-2], 9)
            view[..., 9:] = matrices[..., :3, 3]
        elif type(value) is np.ndarray and value.shape in (self.shape, view.shape):
            view[...] = value
        else:
            view[...] = self.fitted(value, view.shape, key)

    def fitted(self, value: ArrayLike, whole: tuple[int, ...], key: str) -> Array:
        """The value in a shape that broadcasts to `whole`, which may have a first axis of nodes."""
        array = arguments.numbers(value, key)
        if self.shape == (1,) and array.shape == whole[:-1]:
            return array[..., None]
        if len(self.shape) == 1 and array.shape == (*self.shape, 1):  # CasADi's vectors are columns
            return array[:, 0]
        shapes = [whole[axis:] for axis in range(len(whole) + 1)]
        return arguments.numbers(array, key, *(shapes if self.kind == "numbers" else shapes[:-2]))

    def check(self, view: Array, key: str) -> None:
        arguments.finite(view, key)
        if self.kind != "numbers":
            entries = view[..., :9] if self.kind == "pose" else view
            nodes = view.shape[: -1 if self.kind == "pose" else -2]
            arguments.rotations(entries.reshape(*nodes, 3, 3), key)


class NamedArrays(Mapping[str, Array]):
    """Writable views of a solver's arrays, by name. Assigning to a name checks and broadcasts."""

    def __init__(self, title: str, views: Mapping[str, tuple[Field, Array]], finite: bool) -> None:
        self._title, self._views = title, views
        self._check = arguments.finite if finite else arguments.not_nan

    def __getitem__(self, name: str) -> Array:
        return (self._views.get(name) or named(self._views, name, self._title))[1]

    def __setitem__(self, name: str, value: ArrayLike) -> None:
        (field, view), key = named(self._views, name, self._title), f"{self._title}[{name!r}]"
        view[...] = self._check(field.fitted(value, view.shape, key), key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._views)

    def __len__(self) -> int:
        return len(self._views)

    def check(self) -> None:
        """For what was written straight into the views."""
        for name, (_, view) in self._views.items():
            self._check(view, f"{self._title}[{name!r}]")


class UnknownNameError(InputError, KeyError):
    """A name that the problem does not have."""


def named(known: Mapping[str, _Value], name: str, key: str) -> _Value:
    if name not in known:
        raise UnknownNameError(f"has no {name!r}; it has {', '.join(known) or 'nothing'}", key=key)
    return known[name]
