"""A `NewtonSystem` in NumPy for any sparsity, on the paper's reduced KKT system

    ⎡ H + δ_w   A_E        A_I              ⎤ ⎡ ξ_x ⎤     ⎡ ζ₁          ⎤
    ⎢ A_Eᵀ      −κ − δ_c   0                ⎥ ⎢ ξ_y ⎥ = − ⎢ ζ₂          ⎥
    ⎣ A_Iᵀ      0          −κ − δ_c − Z⁻¹ S ⎦ ⎣ ξ_z ⎦     ⎣ ζ₃ − Z⁻¹ ζ₄ ⎦

where κ is zero but for soft constraints. Here h and g are stacked, and so are y and z.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.solver.scaling import scatter
from flightstack.solver.system import (
    EXTRAPOLATION,
    HALVING,
    MULTIPLIER_FLOOR,
    MULTIPLIER_SCALE,
    MULTIPLIER_SPREAD,
    SLACK_FLOOR,
    Direction,
    Inertia,
    Merit,
    Residuals,
)

Indices = NDArray[np.intp]

_INVERSE_ITERATIONS = 3


@dataclass(frozen=True, eq=False)
class Structure:
    """What stays the same from one iterate to the next. Repeated entries of a pattern add up."""

    dimension: int  # of the tangent space
    equalities: int
    jacobian: tuple[Indices, Indices]  # the constraint and the variable of each nonzero
    hessian: tuple[Indices, Indices]  # of one triangle
    compliance: Array  # κ of each constraint
    relaxed_compliance: Array  # κ during restoration

    def kkt_pattern(self) -> tuple[Indices, Indices]:
        """Each symmetric pair once: the Hessian, the Jacobian, then the whole diagonal."""
        constraints, variables = self.jacobian
        diagonal = np.arange(self.dimension + len(self.compliance))
        rows = np.concatenate([self.hessian[0], variables, diagonal])
        return rows, np.concatenate([self.hessian[1], self.dimension + constraints, diagonal])


class Functions(Protocol):
    """A problem's functions of a flat point x."""

    @property
    def structure(self) -> Structure: ...

    def values(self, point: Array) -> tuple[float, Array]:
        """f and (h, g)."""

    def derivatives(
        self, point: Array, cost_weight: float, multipliers: Array
    ) -> tuple[Array, Array, Array]:
        """The weighted gradient of f, and the nonzeros of the Jacobian and of the Hessian."""

    def retract(self, point: Array, tangent: Array) -> Array: ...


class Factorisation(Protocol):
    """Of symmetric indefinite matrices with one pattern."""

    def factorise(self, entries: Array, wary: bool) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular.

        If wary, a pivot that is zero but for rounding also counts as singular.
        """

    def solve(self, right_side: Array) -> Array: ...


class _Primal(NamedTuple):
    point: Array
    slack: Array
    give: Array
    cost: float
    constraints: Array  # (h, g)


class SparseSystem:
    def __init__(self, functions: Functions, factorisation: Factorisation) -> None:
        self._functions, self._factorisation = functions, factorisation
        self._structure = functions.structure
        self._inequalities = slice(self._structure.equalities, None)

    def begin(
        self, point: Array, multipliers: Array, barrier: float, relaxed: bool = False
    ) -> None:
        """Start at x with (y, z). The slacks follow from x, so that they cannot be stale."""
        structure, rows = self._structure, self._inequalities
        self._cost_weight = float(not relaxed)
        self._compliance = structure.relaxed_compliance if relaxed else structure.compliance
        cost, constraints = self._functions.values(point)
        # A soft constraint starts with the multiplier that its present violation would earn.
        soft = self._compliance > 0.0
        earned = np.divide(constraints, self._compliance, np.zeros_like(constraints), where=soft)
        multipliers = np.where(soft, earned, multipliers) if relaxed else multipliers.copy()
        g, compliance, z = constraints[rows], self._compliance[rows], multipliers[rows]
        np.maximum(z, np.maximum(earned[rows], 0.0), out=z)
        # A slack may start near zero only if its multiplier says that the constraint is active.
        margin = np.maximum(SLACK_FLOOR, np.sqrt(compliance * barrier))
        slack = np.maximum(np.abs(g - compliance * z), barrier / np.maximum(z, barrier / margin))
        np.maximum(z, barrier / slack, out=z)
        slack = np.maximum(slack, compliance * z - g)
        self._multipliers = multipliers
        self._extrapolation: Array = np.zeros_like(slack)
        self._now = _Primal(point, slack, multipliers.copy(), cost, constraints)

    def restart(self, barrier: float, relaxed: bool) -> None:
        self.begin(self._now.point, np.zeros_like(self._multipliers), barrier, relaxed)

    def displace(self, size: float, barrier: float) -> None:
        # Inverse iteration with the shifted matrix leans towards the most negative curvature
        # that the active constraints allow.
        now, dimension, rows = self._now, self._structure.dimension, self._inequalities
        step = scatter(dimension)
        for _ in range(_INVERSE_ITERATIONS):
            step = self._factorisation.solve(np.pad(step, (0, len(now.give))))[:dimension]
            step /= max(_largest(step), np.finfo(float).tiny)
        held = self._compliance[rows] == 0.0

        def merit(point: Array) -> tuple[bool, float]:
            cost, constraints = self._functions.values(point)
            value = self._cost_weight * cost + float(self._multipliers @ constraints)
            outside = (constraints[rows][held] > np.maximum(now.constraints[rows][held], 0.0)).any()
            return bool(outside), value if np.isfinite(value) else np.inf

        lengths = (size, -size, 0.01 * size, -0.01 * size)
        point = min((self._functions.retract(now.point, t * step) for t in lengths), key=merit)
        self.begin(point, self._multipliers, barrier, relaxed=not self._cost_weight)

    def keep(self) -> None:
        self.kept_point, self.kept_multipliers = self._now.point, self._multipliers

    def linearise(self) -> Residuals:
        now, multipliers, rows = self._now, self._multipliers, self._inequalities
        self._gradient, self._jacobian, self._hessian = self._functions.derivatives(
            now.point, self._cost_weight, multipliers
        )
        constraints, variables = self._structure.jacobian
        pulls = self._jacobian * multipliers[constraints]
        self._dual = self._gradient + np.bincount(variables, pulls, self._structure.dimension)
        soft = self._compliance > 0.0
        excess = np.abs(now.constraints)
        excess[rows] = np.maximum(now.constraints[rows], 0.0)
        infeasibility = float(excess[self._structure.compliance == 0.0].sum())
        merit, primal = self._merit(now), _largest(self._residual(now))
        dual = _largest(np.concatenate([self._dual, (now.give - multipliers)[soft]]))
        products = _largest(now.slack * multipliers[rows])
        error = max(primal, dual / _scale(multipliers), products / _scale(multipliers[rows]))
        if not np.isfinite(sum(merit) + dual + multipliers.sum()):
            error = np.inf
        return Residuals(*merit, infeasibility, primal, dual, products, error)

    def factorise(self, barrier: float, primal_shift: float, dual_shift: float) -> Inertia:
        rows = self._inequalities
        dual = self._compliance + dual_shift
        dual[rows] += self._now.slack / self._multipliers[rows]
        primal = np.full(self._structure.dimension, primal_shift)
        entries = np.concatenate([self._hessian, self._jacobian, primal, -dual])
        if not np.isfinite(entries).all():
            return Inertia.WRONG
        negatives = self._factorisation.factorise(entries, wary=dual_shift == 0.0)
        # Too few negative eigenvalues can only come from dependent constraints and rounding.
        if negatives is None or negatives < len(dual):
            return Inertia.SINGULAR
        return Inertia.RIGHT if negatives == len(dual) else Inertia.WRONG

    def direction(self, barrier: float) -> Direction:
        self._target = self._residual(self._now)
        return self._solve(barrier)

    def correction(self, barrier: float, length: float) -> Direction:
        self._target = length * self._target + self._residual(self._trial)
        return self._solve(barrier)

    def trial(self, length: float) -> Merit:
        now, rows = self._now, self._inequalities
        point = self._functions.retract(now.point, length * self._point_step)
        cost, constraints = self._functions.values(point)
        give = now.give + length * self._give_step
        room = (self._compliance * give - constraints)[rows]
        slack = np.maximum(now.slack + length * self._slack_step, room)
        self._trial = _Primal(point, slack, give, cost, constraints)
        return self._merit(self._trial)

    def accept(self, length: float, multiplier_length: float, barrier: float, late: bool) -> None:
        slack, self._now, rows = self._now.slack, self._trial, self._inequalities
        z, central = self._multipliers[rows], barrier / self._now.slack
        halving = self._slack_step * self._multiplier_step[rows] > HALVING * slack * z
        self._extrapolation = np.where(
            halving & (self._slack_step < 0.0), late * EXTRAPOLATION, 0.0
        )
        least = np.minimum(z, late * MULTIPLIER_FLOOR * central)
        z = np.maximum(z + multiplier_length * self._multiplier_step[rows], least)
        self._multipliers = self._multipliers + length * self._multiplier_step
        self._multipliers[rows] = np.clip(
            z, central / MULTIPLIER_SPREAD, central * MULTIPLIER_SPREAD
        )

    def relent(self) -> bool:
        extrapolated = bool(self._extrapolation.any())
        self._extrapolation.fill(0.0)
        return extrapolated

    def _solve(self, barrier: float) -> Direction:
        now, rows, dimension = self._now, self._inequalities, self._structure.dimension
        z = self._multipliers[rows]
        lower = self._target + self._compliance * (now.give - self._multipliers)
        aim = barrier - self._extrapolation * now.slack * z
        lower[rows] += aim / z - now.slack
        step = self._factorisation.solve(-np.concatenate([self._dual, lower]))
        self._point_step, self._multiplier_step = step[:dimension], step[dimension:]
        self._give_step = self._multipliers + self._multiplier_step - now.give
        self._slack_step = (aim - now.slack * (z + self._multiplier_step[rows])) / z
        relative = self._slack_step / now.slack
        slope = self._gradient @ self._point_step + (self._compliance * now.give) @ self._give_step
        return (
            float(slope - barrier * relative.sum()),
            -float(relative.min(initial=0.0)),
            -float((self._multiplier_step[rows] / z).min(initial=0.0)),
        )

    def _residual(self, at: _Primal) -> Array:
        residual = at.constraints - self._compliance * at.give
        residual[self._inequalities] += at.slack
        return residual

    def _merit(self, at: _Primal) -> Merit:
        cost = self._cost_weight * at.cost + 0.5 * float(self._compliance @ at.give**2)
        return (cost, float(np.log(at.slack).sum()), float(np.abs(self._residual(at)).sum()))


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


def _scale(multipliers: Array) -> float:
    return max(1.0, float(np.abs(multipliers).sum()) / max(len(multipliers), 1) / MULTIPLIER_SCALE)
