"""Solves a general problem in units of the solver's choosing.

The search runs in units that give the gradients around the guess a fixed size, so its steps do not
depend on the user's units. Those can be far too coarse at the solution, so an ending is accepted
only in the units of the point where it happens.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flightstack.arrays import Array
from flightstack.solver.interior_point import minimise
from flightstack.solver.options import Options, Status
from flightstack.solver.progress import Outcome
from flightstack.solver.scaling import units
from flightstack.solver.sparse.bounded_functions import BoundedFunctions
from flightstack.solver.sparse.system import Factorisation, SparseSystem
from flightstack.solver.system import SLACK_FLOOR

_COST_GRADIENT = 128.0  # while searching; that of each constraint is 1
_VARIABLE_SIZES = 0.1, 10.0  # those that are left as they are
_ROOM = 0.1  # of an inequality's slack, which counts like its gradient
_ROUNDING = 1e-12  # of a function's magnitude: what no tolerance should have to resolve
_ROUGH_TOLERANCE = 1e-6  # the finest to ask for in the units of the search
_WARM_BARRIER = 1e-3  # times E₀
_RESCALINGS = 8
_DOUBTFUL = (Status.INFEASIBLE, Status.STALLED)  # endings that poor units can cause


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
    else:
        multipliers = posed.from_user(multipliers)
    rough = replace(options, tolerance=max(options.tolerance, _ROUGH_TOLERANCE))
    search_units, stop_units = _units(posed, point, options.tolerance)
    run = _Run(posed, factorisation, stop_units, point, multipliers, options)
    if not run.error <= options.tolerance:
        run = _Run(posed, factorisation, search_units, point, multipliers, rough)
    outcome, point, multipliers = run.finish([], started)

    for _ in range(_RESCALINGS):
        search_units, stop_units = _units(posed, point, options.tolerance)
        if outcome.status is Status.CONVERGED:
            run = _Run(posed, factorisation, stop_units, point, multipliers, options)
            if run.error <= options.tolerance:
                outcome.kkt_errors[-1] = run.error
                outcome = outcome._replace(kkt_error=run.error)
                break
        elif outcome.status in _DOUBTFUL and (search_units.rows != run.units.rows).any():
            run = _Run(posed, factorisation, search_units, point, None, rough)
        else:
            break
        outcome, point, multipliers = run.finish(outcome.kkt_errors[:-1], started)
    return outcome, point, posed.to_user(point, multipliers)


class _Run:
    """One call of the algorithm in fixed units. `error` is E₀ at a start that has multipliers."""

    def __init__(
        self,
        posed: BoundedFunctions,
        factorisation: Factorisation,
        unit: _Units,
        point: Array,
        multipliers: Array | None,
        options: Options,
    ) -> None:
        self.units, self.error, self._options = unit, math.inf, options
        self._system = system = SparseSystem(_ScaledFunctions(posed, unit), factorisation)
        if multipliers is None:
            system.begin(point, np.zeros_like(unit.rows), options.initial_barrier)
            return
        # A warm start gets a μ that suits its own error.
        scaled, least = multipliers * unit.rows / unit.cost, options.tolerance / 10.0
        system.begin(point, scaled, 1e-3 * least)
        self.error = system.linearise().error
        barrier = max(least, min(options.initial_barrier, _WARM_BARRIER * self.error))
        self._options = replace(options, initial_barrier=barrier)
        if self.error > options.tolerance:
            system.begin(point, scaled, barrier)

    def finish(self, errors: list[float], started: float) -> tuple[Outcome, Array, Array]:
        """`errors` has an entry for each iteration that earlier runs have spent."""
        system, unit, left = self._system, self.units, self._options.max_iterations - len(errors)
        status, cost, error, more = minimise(
            system, replace(self._options, max_iterations=left), started
        )
        outcome = Outcome(status, cost * unit.cost, error, errors + more)
        return outcome, system.kept_point, system.kept_multipliers * unit.cost / unit.rows


def _variable_units(posed: BoundedFunctions, point: Array) -> Array:
    return units(posed.sizes(point), *_VARIABLE_SIZES)


def _units(posed: BoundedFunctions, point: Array, tolerance: float) -> tuple[_Units, _Units]:
    """The units to search in from this point, and those to stop in."""
    variables = _variable_units(posed, point)
    samples = [_magnitudes(posed, x, variables) for x in (point, *posed.probes(point))]
    # The median is not misled by a probe beside a pole. A function counts as small only if it is
    # so all around, and an inequality with much room to spare counts as large.
    typical = np.maximum(np.median(samples, axis=0), np.minimum(np.max(samples, axis=0), 1.0))
    room = np.append(0.0, -posed.values(point)[1][: posed.own_rows])
    room[: 1 + posed.structure.equalities] = 0.0
    typical = np.fmax(typical, _ROOM * room)

    search = units(typical, 1.0, 1.0)
    search[0] /= _COST_GRADIENT
    # Stop no sooner than in the user's own units, unless rounding forbids it. A steep cost comes
    # with large multipliers, which E₀ allows for in any case.
    stop = units(typical, 1.0, max(tolerance / _ROUNDING, 1.0))
    if (steep := units(samples[0][0])) > 1.0:
        stop[0] = max(stop[0], steep)
    bounds = variables[posed.bound_columns]
    return (
        _Units(float(search[0]), np.append(search[1:], bounds), variables),
        _Units(float(stop[0]), np.append(stop[1:], np.minimum(bounds, 1.0)), variables),
    )


def _magnitudes(posed: BoundedFunctions, point: Array, variables: Array) -> Array:
    """The largest entry in the gradient of the cost, and in that of each of the user's rows."""
    (row, column), rows = posed.structure.jacobian, np.zeros_like(posed.structure.compliance)
    gradient, jacobian, _ = posed.derivatives(point, 1.0, rows)
    np.maximum.at(rows, row, np.abs(jacobian) * variables[column])
    largest = np.append(np.abs(gradient * variables).max(initial=0.0), rows[: posed.own_rows])
    return np.where(np.isfinite(largest), largest, 0.0)
