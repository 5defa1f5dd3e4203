"""Algorithm 1 of "LieIPM: Lie Group Interior Point Method for Direct Trajectory Optimization of
Rigid Bodies" (arXiv:2606.10579). docs/solver.md lists where this departs from it.
"""

import functools
import math
from collections.abc import Callable, Iterable

from flightstack.solver.inertia import correct_inertia, curvature
from flightstack.solver.line_search import FilterSearch, PaperSearch
from flightstack.solver.options import Options, Status
from flightstack.solver.progress import Outcome, Progress
from flightstack.solver.system import NewtonSystem, Residuals

_BARRIER_FACTOR, _BARRIER_POWER = 0.1, 1.3  # κ_μ, θ_μ
# With a pace (a, b), μ falls whenever E₀ ≤ μ + a μ^b. The brisk one saves iterations, but can jam
# the steps against the bounds; so after a stall the pace is the paper's.
_BRISK_PACE, _PAPER_PACE, _RESTORATION_PACE = (3.0, 0.3), (10.0, 1.0), (1.0, 0.6)
_RESTORATION_PATIENCE = 30  # short steps in a row; restoration has nothing to fall back on
_DISPLACEMENT, _DISPLACED_BARRIER = 0.1, 1e-4  # a greater μ could draw x back to the saddle


# A value of μ, the E₀ at which μ falls to the next, and a damping that is added to the Hessian.
_Rung = tuple[float, float, float]


@functools.lru_cache(maxsize=32)
def _homotopy(
    barrier: float, least: float, pace: tuple[float, float], damping: float = 0.0
) -> tuple[_Rung, ...]:
    """The course of μ. Each rung's own damping is `damping` · √μ."""
    factor, power = pace
    rungs = []
    while barrier > least:
        rungs.append((barrier, barrier + factor * barrier**power, damping * barrier**0.5))
        barrier = max(least, min(_BARRIER_FACTOR * barrier, min(barrier, 1e100) ** _BARRIER_POWER))
    return *rungs, (barrier, -math.inf, damping * barrier**0.5)


def minimise(system: NewtonSystem, options: Options, started: float) -> Outcome:
    """Drive the system's iterate to a KKT point. `started` is a `time.perf_counter()`."""
    progress = Progress(system, options, started)
    first, least, pace = options.initial_barrier, options.tolerance / 10.0, _BRISK_PACE
    filtered, stalled_at = options.line_search == "filter", math.inf
    while True:
        search = FilterSearch(system, stalled_at) if filtered else PaperSearch(system)
        status, shift = _iterate(system, search, _homotopy(first, least, pace), progress.check)
        if status is Status.CONVERGED and _at_saddle(system, progress, shift, least):
            progress.leave_saddle()
            first = max(least, _DISPLACED_BARRIER)
            system.displace(_DISPLACEMENT, first)
        elif status is Status.STALLED and filtered and progress.begin_restoration():
            stalled_at, pace = progress.infeasibility, _PAPER_PACE
            status = _restore(system, progress, first)
            if status is not Status.CONVERGED:
                return progress.outcome(status)
        else:
            return progress.outcome(status)


def _iterate(
    system: NewtonSystem,
    search: PaperSearch,
    homotopy: Iterable[_Rung],
    check: Callable[[Residuals, float], Status | None],
) -> tuple[Status, float]:
    """Algorithm 1. Gives its ending, and the δ_w of its last step."""
    rungs = iter(homotopy)
    barrier, solved, damping = next(rungs)
    shift: float | None = 0.0
    last_shift = 0.0
    while True:
        # Check the termination condition.
        here = system.linearise()
        error = here.error
        if status := check(here, error):
            return status, shift or 0.0

        # Update the homotopy parameter.
        while error <= solved:
            barrier, solved, damping = next(rungs)

        # Decide the search direction.
        shift = correct_inertia(system, barrier, last_shift, damping)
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
    first, least = 1e-3 * min(1.0, progress.infeasibility) ** 2, 1e-7 * min(1.0, progress.goal) ** 2
    homotopy = _homotopy(first, least, _RESTORATION_PACE, damping=0.1)
    system.restart(first, True)
    while True:
        search = FilterSearch(system, patience=_RESTORATION_PATIENCE)
        status, _ = _iterate(system, search, homotopy, progress.check_restoration)
        if status is not Status.INFEASIBLE or not progress.doubts_infeasibility():
            break
        if curvature(system, least, progress.negligible_curvature) > 0:
            break
        progress.forget_last_check()
        system.displace(_DISPLACEMENT, first)
    system.restart(barrier_after, False)
    return progress.end_restoration(status)
