"""A general problem as one solve sees it: with its bounds, and without what cannot matter."""

import numpy as np

from flightstack.arrays import Array
from flightstack.solver.scaling import scatter
from flightstack.solver.sparse.problem_functions import ProblemFunctions
from flightstack.solver.sparse.system import Structure

_PROBE = 0.1  # how far around a point the functions are sampled, beside each variable's own size


class BoundedFunctions:
    """`Functions`. Entries with equal bounds leave the tangent space, and limits at infinity leave
    the constraints. A row for each other finite bound follows the user's own.

    `lower` and `upper` list the entries of all the vectors.
    """

    def __init__(self, posed: ProblemFunctions, lower: Array, upper: Array, start: Array) -> None:
        self._posed, self._lower, self._upper = posed, lower, upper
        self._fixed = fixed = lower == upper
        self._moving = moving = np.ones(posed.dimension, bool)
        moving[posed.vector_tangents[fixed]] = False
        column = np.cumsum(moving) - 1

        present = ~np.isneginf(posed.values(start)[1])
        if not present.all():  # a logarithm of zero is −∞ as well, but not all around
            present |= ~np.isneginf([posed.values(x)[1] for x in self.probes(start)]).all(axis=0)
        present[: posed.equalities] = True
        self._present, row = present, np.cumsum(present) - 1
        self.own_rows = int(present.sum())

        # A bound reads sign · (entry − limit) ≤ 0.
        side, self._bounded = np.nonzero(np.isfinite([lower, upper]) & ~fixed)
        self._signs = 2.0 * side - 1.0
        self._limits = np.array([lower, upper])[side, self._bounded]
        self.bound_columns = column[posed.vector_tangents[self._bounded]]

        (constraint, variable), (first, second) = posed.jacobian, posed.hessian
        self._in_jacobian = present[constraint] & moving[variable]
        self._in_hessian = moving[first] & moving[second]
        rows = np.arange(self.own_rows + len(side))
        self.structure = Structure(
            dimension=int(moving.sum()),
            equalities=posed.equalities,
            jacobian=(
                np.append(row[constraint[self._in_jacobian]], rows[self.own_rows :]),
                np.append(column[variable[self._in_jacobian]], self.bound_columns),
            ),
            hessian=(column[first[self._in_hessian]], column[second[self._in_hessian]]),
            compliance=np.zeros(len(rows)),
            relaxed_compliance=(rows < self.own_rows).astype(float),
        )

    def values(self, point: Array) -> tuple[float, Array]:
        cost, constraints = self._posed.values(point)
        excess = self._signs * (point[self._posed.vector_entries[self._bounded]] - self._limits)
        return cost, np.append(constraints[self._present], excess)

    def derivatives(
        self, point: Array, cost_weight: float, multipliers: Array
    ) -> tuple[Array, Array, Array]:
        own = self._own(multipliers)
        gradient, jacobian, hessian = self._posed.derivatives(point, cost_weight, own)
        jacobian = np.append(jacobian[self._in_jacobian], self._signs)
        return gradient[self._moving], jacobian, hessian[self._in_hessian]

    def retract(self, point: Array, tangent: Array) -> Array:
        whole = np.zeros(len(self._moving))
        whole[self._moving] = tangent
        return self._posed.retract(point, whole)

    def sizes(self, point: Array) -> Array:
        """How far each direction of the tangent space can be expected to move."""
        sizes = np.ones(len(self._moving))
        reach = np.maximum(np.abs(point[self._posed.vector_entries]), 1.0)
        sizes[self._posed.vector_tangents] = np.minimum(reach, self._upper - self._lower)
        return sizes[self._moving]

    def inside(self, point: Array, margins: Array) -> Array:
        """The nearest point that keeps a margin, one for each direction, from the bounds."""
        whole, entries = np.zeros(len(self._moving)), self._posed.vector_entries
        whole[self._moving] = margins
        margin = np.minimum(whole[self._posed.vector_tangents], 0.5 * (self._upper - self._lower))
        moved = point.copy()
        moved[entries] = np.clip(point[entries], self._lower + margin, self._upper - margin)
        return moved

    def probes(self, point: Array) -> list[Array]:
        """Two points on opposite sides of this one, at most half way to any bound."""
        entries, sizes = self._posed.vector_entries, self.sizes(point)
        least, most = 0.5 * (point[entries] + self._lower), 0.5 * (point[entries] + self._upper)
        probes = [self.retract(point, t * sizes * scatter(len(sizes))) for t in (_PROBE, -_PROBE)]
        for probe in probes:
            probe[entries] = np.clip(probe[entries], least, most)
        return probes

    def to_user(self, point: Array, multipliers: Array) -> Array:
        """One multiplier for each of the user's constraints, then a signed one for each entry."""
        posed, own = self._posed, self._own(multipliers)
        pushes = self._signs * multipliers[self.own_rows :]
        bounds = np.bincount(self._bounded, pushes, len(self._lower)).astype(float)
        if self._fixed.any():  # whatever balances the rest
            gradient, jacobian, _ = posed.derivatives(point, 1.0, own)
            constraint, variable = posed.jacobian
            gradient = gradient + np.bincount(variable, jacobian * own[constraint], len(gradient))
            bounds[self._fixed] = -gradient[posed.vector_tangents[self._fixed]]
        return np.append(own, bounds)

    def from_user(self, multipliers: Array) -> Array:
        own, bounds = np.split(multipliers, [len(self._present)])
        return np.append(own[self._present], np.maximum(self._signs * bounds[self._bounded], 0.0))

    def _own(self, multipliers: Array) -> Array:
        own = np.zeros(len(self._present))
        own[self._present] = multipliers[: self.own_rows]
        return own
