"""Algorithm 1 of "LieIPM: Lie Group Interior Point Method for Direct Trajectory Optimization of
Rigid Bodies" (arXiv:2606.10579). docs/solver.md lists where this departs from it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from flightstack.solver.inertia import correct_inertia, curvature
from flightstack.solver.line_search import FilterSearch, PaperSearch
from flightstack.solver.options import Options, Status
from flightstack.solver.progress import Outcome, Progress, kkt_error
from flightstack.solver.system import NewtonSystem, Residuals

_BARRIER_FACTOR, _BARRIER_POWER = 0.1, 1.3  # κ_μ, θ_μ
_RESTORATION_PATIENCE = 30  # short steps in a row; restoration has nothing to fall back on
_DISPLACEMENT, _DISPLACED_BARRIER = 0.1, 1e-4  # a greater μ could draw x back to the saddle


class _Homotopy(NamedTuple):
    """The course of μ. It falls whenever E₀ ≤ μ + solved_factor · μ^solved_power."""

    first: float
    least: float
    # Late in a solve this is much sooner than the paper's E_μ ≤ 10 μ: one iteration in ten less.
    solved_factor: float = 3.0
    solved_power: float = 0.4
    damping: float = 0.0  # times √μ, added to the Hessian


def minimise(system: NewtonSystem, options: Options, started: float) -> Outcome:
    """Drive the system's iterate to a KKT point. `started` is a `time.perf_counter()`."""
    progress = Progress(system, options, started)
    homotopy = _Homotopy(options.initial_barrier, options.tolerance / 10.0)
    filtered, stalled_at = options.line_search == "filter", math.inf
    while True:
        search = FilterSearch(system, stalled_at) if filtered else PaperSearch(system)
        status, shift = _iterate(system, search, homotopy, progress.check)
        if status is Status.STALLED and filtered and progress.begin_restoration():
            stalled_at = progress.infeasibility
            status = _restore(system, progress, homotopy.first)
            if status is not Status.CONVERGED:
                return progress.outcome(status)
        elif status is Status.CONVERGED and _at_saddle(system, progress, shift, homotopy.least):
            progress.leave_saddle()
            homotopy = homotopy._replace(first=max(homotopy.least, _DISPLACED_BARRIER))
            system.displace(_DISPLACEMENT, homotopy.first)
        else:
            return progress.outcome(status)


def _iterate(
    system: NewtonSystem,
    search: PaperSearch,
    homotopy: _Homotopy,
    check: Callable[[Residuals, float], Status | None],
) -> tuple[Status, float]:
    """Algorithm 1. Gives its ending, and the δ_w of its last step."""
    barrier, least, solved_factor, solved_power, damping = homotopy
    shift: float | None = 0.0
    last_shift = 0.0
    while True:
        # Check the termination condition.
        here = system.linearise()
        error = kkt_error(here)
        if status := check(here, error):
            return status, shift or 0.0

        # Update the homotopy parameter.
        while barrier > least and error <= barrier + solved_factor * barrier**solved_power:
            barrier = max(least, min(_BARRIER_FACTOR * barrier, barrier**_BARRIER_POWER))

        # Decide the search direction.
        shift = correct_inertia(system, barrier, last_shift, damping * barrier**0.5)
        if shift is None:
            return Status.NUMERICAL_FAILURE, 0.0
        last_shift = shift or last_shift
        direction = system.direction(barrier)

        # Search along it, and update the variables.
        if not search.step(here, direction, barrier):
            return Status.STALLED, shift


def _at_saddle(system: NewtonSystem, progress: Progress, shift: float, barrier: float) -> bool:
    """Whether a KKT point may be a maximum or a saddle, and is worth leaving."""
    if not progress.doubts_minimum(shift):
        return False
    sign = curvature(system, barrier, progress.negligible_curvature)
    # Without curvature only a guess is in doubt: any later point was reached by descent.
    return sign < 0 or (sign == 0 and progress.at_guess)


def _restore(system: NewtonSystem, progress: Progress, barrier_after: float) -> Status:
    """Minimise the squared violation alone, by Algorithm 1. Converged means feasible enough."""
    # That cost is small, so μ scales with it. It has many minimisers; damping keeps to a near one.
    homotopy = _Homotopy(
        first=1e-3 * min(1.0, progress.infeasibility) ** 2,
        least=1e-7 * min(1.0, progress.goal) ** 2,
        solved_factor=1.0,
        solved_power=0.6,
        damping=0.1,
    )
    system.restart(homotopy.first, True)
    while True:
        search = FilterSearch(system, patience=_RESTORATION_PATIENCE)
        status, _ = _iterate(system, search, homotopy, progress.check_restoration)
        if status is not Status.INFEASIBLE or not progress.doubts_infeasibility():
            break
        if curvature(system, homotopy.least, progress.negligible_curvature) > 0:
            break
        progress.forget_last_check()
        system.displace(_DISPLACEMENT, homotopy.first)
    system.restart(barrier_after, False)
    return progress.end_restoration(status)
