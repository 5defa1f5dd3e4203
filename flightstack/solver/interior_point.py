"""Algorithm 1 of "LieIPM: Lie Group Interior Point Method for Direct Trajectory Optimization of
Rigid Bodies" (arXiv:2606.10579). docs/solver.md lists where this departs from it.
"""

import math
import time
from typing import NamedTuple

from flightstack.solver.inertia import correct_inertia
from flightstack.solver.line_search import FilterSearch, PaperSearch
from flightstack.solver.options import Options, Status
from flightstack.solver.system import NewtonSystem, Residuals

_BARRIER_SOLVED = 10.0  # a barrier problem is solved once E_μ is this multiple of μ
_BARRIER_FACTOR, _BARRIER_POWER = 0.2, 1.5  # κ_μ, θ_μ
_MULTIPLIER_SCALE = 100.0  # s_max


class Outcome(NamedTuple):
    status: Status
    cost: float
    kkt_errors: list[float]  # E₀ at the guess and after each iteration


def minimise(system: NewtonSystem, options: Options, started: float) -> Outcome:
    """Drive the system's iterate to a KKT point. `started` is a `time.perf_counter()`."""
    deadline = math.inf if options.time_budget is None else started + options.time_budget
    search = FilterSearch(system) if options.line_search == "filter" else PaperSearch(system)
    barrier, least_barrier = options.initial_barrier, options.tolerance / 10.0
    last_shift = 0.0
    errors: list[float] = []

    while True:
        # Check the termination condition.
        here = system.linearise()
        errors.append(kkt_error(here, 0.0))
        if status := _reason_to_stop(errors, options, deadline):
            break

        # Update the homotopy parameter.
        while barrier > least_barrier and kkt_error(here, barrier) <= _BARRIER_SOLVED * barrier:
            barrier = max(least_barrier, min(_BARRIER_FACTOR * barrier, barrier**_BARRIER_POWER))

        # Decide the search direction.
        shift = correct_inertia(system, barrier, last_shift)
        if shift is None:
            status = Status.NUMERICAL_FAILURE
            break
        last_shift = shift or last_shift
        direction = system.direction(barrier)

        # Search along it, and update the variables.
        if not search.step(here, direction, barrier):
            status = Status.STALLED
            break

    return Outcome(status, here.cost, errors)


def kkt_error(here: Residuals, barrier: float) -> float:
    """E_μ, or infinity if anything is not finite."""
    cost, log_slack, violation, primal, dual, least, greatest, mean, inequality_mean = here
    if not math.isfinite(cost + log_slack + violation + dual + mean):
        return math.inf
    products = max(greatest - barrier, barrier - least)
    if mean > _MULTIPLIER_SCALE:
        dual *= _MULTIPLIER_SCALE / mean
    if inequality_mean > _MULTIPLIER_SCALE:
        products *= _MULTIPLIER_SCALE / inequality_mean
    return max(primal, dual, products)


def _reason_to_stop(errors: list[float], options: Options, deadline: float) -> Status | None:
    if errors[-1] <= options.tolerance:
        return Status.CONVERGED
    if errors[-1] == math.inf:
        return Status.NUMERICAL_FAILURE
    if len(errors) > options.max_iterations:
        return Status.ITERATION_LIMIT
    if time.perf_counter() >= deadline:
        return Status.TIME_LIMIT
    return None
