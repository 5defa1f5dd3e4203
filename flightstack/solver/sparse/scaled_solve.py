"""Solves a general problem in units of the solver's choosing.

The first units come from the gradients around the guess. They can be far too coarse for the
solution, so an ending is accepted only in the units of the point where it happens.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flightstack.arrays import Array
from flightstack.solver.interior_point import minimise
from flightstack.solver.options import Options, Status
from flightstack.solver.progress import Outcome, kkt_error
from flightstack.solver.scaling import units
from flightstack.solver.sparse.bounded_functions import BoundedFunctions
from flightstack.solver.sparse.system import Factorisation, SparseSystem
from flightstack.solver.system import SLACK_FLOOR

_ROUNDING = 1e-12  # of a function's magnitude: what no tolerance should have to resolve
_RESCALINGS = 8


class _Units(NamedTuple):
    cost: float
    rows: Array
    variables: Array  # one for each direction of the tangent space


class _ScaledFunctions:
    """`Functions` in the given units. Points stay as they are; only steps are scaled."""

    def __init__(self, posed: BoundedFunctions, unit: _Units) -> None:
        self._posed, self._unit, self.structure = posed, unit, posed.structure
        (row, column), (first, second) = self.structure.jacobian, self.structure.hessian
        self._jacobian = unit.variables[column] / unit.rows[row]
        self._hessian = unit.variables[first] * unit.variables[second]

    def values(self, point: Array) -> tuple[float, Array]:
        cost, constraints = self._posed.values(point)
        return cost / self._unit.cost, constraints / self._unit.rows

    def derivatives(
        self, point: Array, cost_weight: float, multipliers: Array
    ) -> tuple[Array, Array, Array]:
        unit = self._unit
        weights = cost_weight / unit.cost, multipliers / unit.rows
        gradient, jacobian, hessian = self._posed.derivatives(point, *weights)
        return gradient * unit.variables, jacobian * self._jacobian, hessian * self._hessian

    def retract(self, point: Array, tangent: Array) -> Array:
        return self._posed.retract(point, tangent * self._unit.variables)


def solve_scaled(
    posed: BoundedFunctions,
    factorisation: Factorisation,
    point: Array,
    multipliers: Array | None,
    options: Options,
    started: float,
) -> tuple[Outcome, Array, Array]:
    """Gives the point and the multipliers too. These and the cost are in the user's units."""
    if multipliers is None:
        # Started inside its bounds a variable stays there, so they can guard a logarithm or a root.
        point = posed.inside(point, SLACK_FLOOR * _variable_units(posed, point))
        unit = _units(posed, point)
    else:
        unit, multipliers = _units(posed, point, options.tolerance), posed.from_user(multipliers)
    errors: list[float] = []
    for _ in range(_RESCALINGS):
        system = SparseSystem(_ScaledFunctions(posed, unit), factorisation)
        barrier = options.initial_barrier
        if multipliers is None:
            system.begin(point, np.zeros_like(unit.rows), barrier)
        else:
            barrier = _begin_warm(system, point, multipliers * unit.rows / unit.cost, options)
        left = options.max_iterations - max(len(errors) - 1, 0)
        outcome = minimise(
            system, replace(options, initial_barrier=barrier, max_iterations=left), started
        )
        errors[-1:] = outcome.kkt_errors
        outcome = outcome._replace(cost=outcome.cost * unit.cost, kkt_errors=errors)
        point, found = system.kept_point, system.kept_multipliers * unit.cost / unit.rows

        if outcome.status is Status.CONVERGED:
            local, multipliers = _units(posed, point, options.tolerance), found
            if local.cost >= unit.cost and (local.rows >= unit.rows).all():
                break
            unit = _Units(
                min(unit.cost, local.cost), np.minimum(unit.rows, local.rows), local.variables
            )
        elif outcome.status in (Status.INFEASIBLE, Status.STALLED):
            local, multipliers = _units(posed, point), None
            if local.cost == unit.cost and (local.rows == unit.rows).all():
                break
            unit = local
        else:
            break
    return outcome, point, posed.to_user(point, found)


def _begin_warm(system: SparseSystem, point: Array, multipliers: Array, options: Options) -> float:
    """Start with a μ that suits the point's own error, and give that μ."""
    least = options.tolerance / 10.0
    system.begin(point, multipliers, least)
    error = kkt_error(system.linearise())
    barrier = max(least, min(options.initial_barrier, 0.01 * error))
    if error > options.tolerance:
        system.begin(point, multipliers, barrier)
    return barrier


def _variable_units(posed: BoundedFunctions, point: Array) -> Array:
    return units(posed.sizes(point), 0.1, 10.0)


def _units(posed: BoundedFunctions, point: Array, tolerance: float | None = None) -> _Units:
    """The units to travel in from this point or, given the tolerance, those to stop in."""
    variables = _variable_units(posed, point)
    samples = [_magnitudes(posed, x, variables) for x in (point, *posed.probes(point))]
    # The median is misled neither by a stationary point nor by a probe beside a pole.
    typical = np.median(samples, axis=0)
    found = units(typical)
    if tolerance is not None:
        # Stop no sooner than in the user's own units, unless rounding forbids it. A steep cost
        # comes with large multipliers, which E₀ allows for in any case.
        finest = units(typical, 0.0, tolerance / _ROUNDING)
        finest[0] = max(finest[0], units(samples[0][0]))
        found = np.minimum(found, finest)
    rows = np.append(found[1:], variables[posed.bound_columns])
    return _Units(float(found[0]), rows, variables)


def _magnitudes(posed: BoundedFunctions, point: Array, variables: Array) -> Array:
    """The largest entry in the gradient of the cost, and in that of each of the user's rows."""
    (row, column), rows = posed.structure.jacobian, np.zeros_like(posed.structure.compliance)
    gradient, jacobian, _ = posed.derivatives(point, 1.0, rows)
    np.maximum.at(rows, row, np.abs(jacobian) * variables[column])
    largest = np.append(np.abs(gradient * variables).max(initial=0.0), rows[: posed.own_rows])
    return np.where(np.isfinite(largest), largest, 0.0)
