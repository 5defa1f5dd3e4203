"""Products of SO(3), SE(3) and Rⁿ, and derivatives on them.

A point is a flat column: a rotation as its nine entries row by row, a pose as its rotation and
then its translation. A tangent vector ξ moves X to X exp(ξ); a twist has its rotation first.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Protocol

import casadi as ca

from flightstack.lie import symbolic
from flightstack.lie.symbolic import Expression


class Manifold(Protocol):
    @property
    def size(self) -> int:
        """The number of entries in a point."""

    @property
    def dimension(self) -> int:
        """The number of entries in a tangent vector."""

    def retract(self, point: Expression, tangent: Expression) -> Expression:
        """X exp(ξ)."""

    def expand(self, point: Expression, tangent: Expression) -> Expression:
        """X (I + ξ + ξ²/2), which has the first two derivatives of `retract` at ξ = 0."""


def as_matrix(entries: Expression) -> Expression:
    """The 3×3 matrix whose rows are the first nine entries."""
    return ca.reshape(entries[:9], 3, 3).T


def as_entries(matrix: Expression) -> Expression:
    return ca.vec(matrix.T)


@dataclass(frozen=True)
class Vectors:
    """Rⁿ."""

    size: int

    @property
    def dimension(self) -> int:
        return self.size

    def retract(self, point: Expression, tangent: Expression) -> Expression:
        return point + tangent

    expand = retract


class Rotations:
    """SO(3)."""

    size, dimension = 9, 3

    def retract(self, point: Expression, tangent: Expression) -> Expression:
        return as_entries(as_matrix(point) @ symbolic.exp(tangent))

    def expand(self, point: Expression, tangent: Expression) -> Expression:
        generator = symbolic.hat(tangent)
        series = ca.SX.eye(3) + generator + 0.5 * (generator @ generator)
        return as_entries(as_matrix(point) @ series)


class Poses:
    """SE(3)."""

    size, dimension = 12, 6

    def retract(self, point: Expression, tangent: Expression) -> Expression:
        turn, shift = tangent[:3], tangent[3:]
        moved = point[9:] + as_matrix(point) @ (symbolic.left_jacobian(turn) @ shift)
        return ca.vertcat(Rotations().retract(point, turn), moved)

    def expand(self, point: Expression, tangent: Expression) -> Expression:
        turn, shift = tangent[:3], tangent[3:]
        moved = point[9:] + as_matrix(point) @ (shift + 0.5 * ca.cross(turn, shift))
        return ca.vertcat(Rotations().expand(point, turn), moved)


class Product:
    """Several manifolds side by side."""

    def __init__(self, factors: Iterable[Manifold]) -> None:
        self._factors = tuple(factors)
        self._points = [0, *accumulate(factor.size for factor in self._factors)]
        self._tangents = [0, *accumulate(factor.dimension for factor in self._factors)]
        self.size, self.dimension = self._points[-1], self._tangents[-1]

    def retract(self, point: Expression, tangent: Expression) -> Expression:
        return ca.vertcat(*(part.retract(x, xi) for part, x, xi in self._split(point, tangent)))

    def expand(self, point: Expression, tangent: Expression) -> Expression:
        return ca.vertcat(*(part.expand(x, xi) for part, x, xi in self._split(point, tangent)))

    def _split(
        self, point: Expression, tangent: Expression
    ) -> Iterable[tuple[Manifold, Expression, Expression]]:
        points, tangents = ca.vertsplit(point, self._points), ca.vertsplit(tangent, self._tangents)
        return zip(self._factors, points, tangents, strict=True)


class Chart:
    """Derivatives of expressions in the symbol `point`, along the curves X exp(tξ).

    An expression may instead be a second-order model, written in `tangent` with X held fixed.
    """

    def __init__(self, manifold: Manifold, point: Expression) -> None:
        self._point = point
        self.tangent = ca.SX.sym("tangent", manifold.dimension)
        self._nearby = manifold.expand(point, self.tangent)

    def model(self, expression: Expression) -> Expression:
        """The expression near the point, to second order in `tangent`."""
        expression = ca.SX(expression)
        if ca.depends_on(expression, self.tangent):
            return expression
        return ca.substitute(expression, self._point, self._nearby)

    def jacobian(self, expression: Expression) -> Expression:
        return self._at_origin(ca.jacobian(self.model(expression), self.tangent))

    def gradient(self, scalar: Expression) -> Expression:
        return self._at_origin(ca.gradient(self.model(scalar), self.tangent))

    def hessian(self, scalar: Expression) -> Expression:
        return self._at_origin(ca.hessian(self.model(scalar), self.tangent)[0])

    def _at_origin(self, expression: Expression) -> Expression:
        origin = ca.SX.zeros(self.tangent.shape)
        return ca.sparsify(ca.substitute(expression, self.tangent, origin))
