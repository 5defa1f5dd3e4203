"""SO(3) and SE(3) on CasADi expressions, twice differentiable at 0° and right up to 180°."""

from typing import Any, TypeAlias

import casadi as ca

Expression: TypeAlias = Any  # a casadi.SX; CasADi ships no usable types

# Below this squared angle the closed forms lose digits in their second derivatives, and five
# terms of their series are exact to rounding.
_SERIES_BELOW = 1e-3


def hat(vector: Expression) -> Expression:
    """The matrix with hat(a) @ b = a × b."""
    return ca.skew(vector)


def vee(matrix: Expression) -> Expression:
    """The vector of a matrix's skew-symmetric part; the inverse of `hat`."""
    return 0.5 * _antisymmetry(matrix)


def exp(rotation_vector: Expression) -> Expression:
    """The rotation by |v| radians about v."""
    sine, versine, _ = _rodrigues(rotation_vector)
    generator = hat(rotation_vector)
    return ca.SX.eye(3) + sine * generator + versine * (generator @ generator)


def left_jacobian(rotation_vector: Expression) -> Expression:
    """V such that the twist (ω, u) has the exponential (exp(ω), V u) in SE(3)."""
    _, versine, remainder = _rodrigues(rotation_vector)
    generator = hat(rotation_vector)
    return ca.SX.eye(3) + versine * generator + remainder * (generator @ generator)


def log(rotation: Expression) -> Expression:
    """The rotation vector, of length at most π."""
    return _log(rotation)[0]


def log_derivatives(rotation: Expression, weights: Expression) -> tuple[Expression, Expression]:
    """At δ = 0, the Jacobian of φ = log(R exp(δ)) and the Hessian of weights · φ.

    These take far fewer operations than differentiating `log`. The Jacobian is
    J = γ I + φ^ / 2 + β φ φᵀ, where γ = (θ/2) cot(θ/2) and β = (1 − γ) / θ². Along R exp(tδ),
    φ' = J δ, so the Hessian is the symmetric part of the derivative of Jᵀ weights along J.
    """
    vector, gamma = _log(rotation)
    square = ca.sumsqr(vector)
    small = square < _SERIES_BELOW
    inverse = 1 / (square + small)
    series = _polynomial(square, [1 / 12, 1 / 720, 1 / 30240, 1 / 1209600])
    beta = ca.if_else(small, series, (1 - gamma) * inverse)
    series = _polynomial(square, [1 / 720, 1 / 15120, 1 / 403200])
    beta_slope = ca.if_else(small, series, (1 / 8 - beta * (1 + gamma / 2)) * inverse)  # dβ / dθ²

    jacobian = gamma * ca.SX.eye(3) + 0.5 * hat(vector) + beta * (vector @ vector.T)
    gamma_slope, along = -beta - square * beta_slope, ca.dot(vector, weights)
    # φᵀ J = φᵀ, so θ² changes at 2 φᵀ δ.
    change = 2 * (gamma_slope * weights + beta_slope * along * vector) @ vector.T
    change += (0.5 * hat(weights) + beta * (along * ca.SX.eye(3) + vector @ weights.T)) @ jacobian
    return jacobian, ca.triu2symm(ca.triu(0.5 * (change + change.T)))


def compose(first: Expression, second: Expression) -> Expression:
    """log(exp(a) exp(b)) to second order, by the Baker-Campbell-Hausdorff formula."""
    return first + second + 0.5 * ca.cross(first, second)


def _log(rotation: Expression) -> tuple[Expression, Expression]:
    """The rotation vector and (θ/2) cot(θ/2), by way of an unnormalised quaternion."""
    trace, axial = ca.trace(rotation), _antisymmetry(rotation)
    # This is 4 q qᵀ. Every column is a multiple of q; the longest is the best conditioned.
    outer = ca.blockcat(
        [[1 + trace, axial.T], [axial, rotation + rotation.T + (1 - trace) * ca.SX.eye(3)]]
    )
    quaternion = outer @ _first_largest(ca.diag(outer))
    quaternion = quaternion * (1 - 2 * (quaternion[0] < 0))
    scalar, vector = quaternion[0], quaternion[1:]

    square = ca.sumsqr(vector)
    small = square < _SERIES_BELOW * scalar**2
    # Each branch gets a harmless argument where it is not taken, or its derivative would be NaN.
    length = ca.sqrt(square + _SERIES_BELOW * small)
    inverse = 1 / (scalar + (1 - small))
    series = inverse * _polynomial(square * inverse**2, [1, -1 / 3, 1 / 5, -1 / 7, 1 / 9])
    ratio = ca.if_else(small, series, ca.atan2(length, scalar) / length)
    return 2 * ratio * vector, ratio * scalar


def _antisymmetry(matrix: Expression) -> Expression:
    return ca.vertcat(*(matrix[j, i] - matrix[i, j] for i, j in ((1, 2), (2, 0), (0, 1))))


def _first_largest(values: Expression) -> Expression:
    """A unit vector that selects the largest value. Its derivative is zero."""
    largest, free, flags = ca.mmax(values), 1, []
    for value in ca.vertsplit(values):
        flags.append(free * (largest <= value))
        free = free - flags[-1]
    return ca.vertcat(*flags)


def _rodrigues(vector: Expression) -> tuple[Expression, Expression, Expression]:
    """sin θ / θ, (1 − cos θ) / θ² and (θ − sin θ) / θ³."""
    square = ca.sumsqr(vector)
    small = square < _SERIES_BELOW
    safe = square + small
    angle = ca.sqrt(safe)
    sine = ca.sin(angle) / angle

    def either(series: list[float], closed: Expression) -> Expression:
        return ca.if_else(small, _polynomial(square, series), closed)

    return (
        either([1, -1 / 6, 1 / 120, -1 / 5040, 1 / 362880], sine),
        either([1 / 2, -1 / 24, 1 / 720, -1 / 40320, 1 / 3628800], (1 - ca.cos(angle)) / safe),
        either([1 / 6, -1 / 120, 1 / 5040, -1 / 362880, 1 / 39916800], (1 - sine) / safe),
    )


def _polynomial(argument: Expression, coefficients: list[float]) -> Expression:
    """Horner's rule; the constant term comes first."""
    total: Expression = 0
    for coefficient in reversed(coefficients):
        total = total * argument + coefficient
    return total
