"""The kinds of variable in a general problem, as users write them and as the solver stores them."""

from abc import ABC, abstractmethod

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.lie.manifold import Manifold, Poses, Rotations, Vectors, as_matrix
from flightstack.lie.symbolic import Expression
from flightstack.solver import arguments


class Variable(ABC):
    def __init__(self, name: str, manifold: Manifold, guess: ArrayLike) -> None:
        self.name, self.manifold = name, manifold
        self.symbol = ca.SX.sym(name, manifold.size)
        self.start = self.point(guess, f"guess of {name!r}")

    @property
    @abstractmethod
    def expression(self) -> Expression:
        """What the user writes expressions in."""

    @abstractmethod
    def point(self, value: ArrayLike, key: str) -> Array:
        """A user's value, checked, as a flat point of the manifold."""

    @abstractmethod
    def value(self, point: Array) -> Array:
        """The inverse of `point`."""


class Rotation(Variable):
    def __init__(self, name: str, guess: ArrayLike | None) -> None:
        super().__init__(name, Rotations(), np.eye(3) if guess is None else guess)

    @property
    def expression(self) -> Expression:
        return as_matrix(self.symbol)

    def point(self, value: ArrayLike, key: str) -> Array:
        return _orthonormal(arguments.rotations(value, key, (3, 3))).ravel()

    def value(self, point: Array) -> Array:
        return point.reshape(3, 3)


class Pose(Variable):
    def __init__(self, name: str, guess: ArrayLike | None) -> None:
        super().__init__(name, Poses(), np.eye(4) if guess is None else guess)

    @property
    def expression(self) -> Expression:
        return ca.blockcat([[as_matrix(self.symbol), self.symbol[9:]], [ca.SX.zeros(1, 3), 1]])

    def point(self, value: ArrayLike, key: str) -> Array:
        matrix = arguments.finite(value, key, (4, 4))
        if not np.allclose(matrix[3], (0.0, 0.0, 0.0, 1.0)):
            raise InputError("must end in the row (0, 0, 0, 1)", key=key)
        return np.append(_orthonormal(arguments.rotations(matrix[:3, :3], key)), matrix[:3, 3])

    def value(self, point: Array) -> Array:
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = point[:9].reshape(3, 3), point[9:]
        return matrix


class Vector(Variable):
    def __init__(
        self,
        name: str,
        size: int,
        guess: ArrayLike | None,
        lower: ArrayLike | None,
        upper: ArrayLike | None,
    ) -> None:
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError("must be a positive whole number", key=f"size of {name!r}")
        key = f"{{}} of {name!r}"
        self.lower, self.upper = arguments.bounds(lower, upper, key, size, allow_equal=True)
        super().__init__(name, Vectors(int(size)), 0.0 if guess is None else guess)

    @property
    def expression(self) -> Expression:
        return ca.SX(self.symbol)  # a copy, since an SX can be assigned to

    def point(self, value: ArrayLike, key: str) -> Array:
        return np.clip(arguments.finite(value, key, (), self.lower.shape), self.lower, self.upper)

    def value(self, point: Array) -> Array:
        return point


def _orthonormal(matrix: Array) -> Array:
    """One Newton step towards SO(3): the retraction would carry a guess's rounding for ever."""
    return 1.5 * matrix - 0.5 * matrix @ matrix.T @ matrix
