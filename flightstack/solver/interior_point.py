"""Algorithm 1 of "LieIPM: Lie Group Interior Point Method for Direct Trajectory Optimization of
Rigid Bodies" (arXiv:2606.10579). docs/solver.md lists where this departs from it.
"""

from collections.abc import Callable

from flightstack.solver.inertia import correct_inertia
from flightstack.solver.line_search import FilterSearch, PaperSearch
from flightstack.solver.options import Options, Status
from flightstack.solver.progress import Outcome, Progress, kkt_error
from flightstack.solver.system import NewtonSystem, Residuals

_BARRIER_SOLVED = 10.0  # a barrier problem is solved once E_μ is this multiple of μ
_BARRIER_FACTOR, _BARRIER_POWER = 0.2, 1.5  # κ_μ, θ_μ
_RESTORATION_BARRIER, _LEAST_RESTORATION_BARRIER = 1e-3, 1e-18


def minimise(system: NewtonSystem, options: Options, started: float) -> Outcome:
    """Drive the system's iterate to a KKT point. `started` is a `time.perf_counter()`."""
    progress = Progress(system, options, started)
    barriers = options.initial_barrier, options.tolerance / 10.0
    if options.line_search == "paper":
        return progress.outcome(_iterate(system, PaperSearch(system), progress.check, *barriers))
    while True:
        status = _iterate(system, FilterSearch(system), progress.check, *barriers)
        if status is not Status.STALLED or not progress.begin_restoration():
            return progress.outcome(status)
        status = _restore(system, progress, options.initial_barrier)
        if status is not Status.CONVERGED:
            return progress.outcome(status)


def _iterate(
    system: NewtonSystem,
    search: PaperSearch,
    check: Callable[[Residuals], Status | None],
    barrier: float,
    least_barrier: float,
    damping: float = 0.0,
) -> Status:
    """Algorithm 1. `damping` adds that multiple of μ to the Hessian."""
    last_shift = 0.0
    while True:
        # Check the termination condition.
        here = system.linearise()
        if status := check(here):
            return status

        # Update the homotopy parameter.
        while barrier > least_barrier and kkt_error(here, barrier) <= _BARRIER_SOLVED * barrier:
            barrier = max(least_barrier, min(_BARRIER_FACTOR * barrier, barrier**_BARRIER_POWER))

        # Decide the search direction.
        shift = correct_inertia(system, barrier, last_shift, damping * barrier)
        if shift is None:
            return Status.NUMERICAL_FAILURE
        last_shift = shift or last_shift
        direction = system.direction(barrier)

        # Search along it, and update the variables.
        if not search.step(here, direction, barrier):
            return Status.STALLED


def _restore(system: NewtonSystem, progress: Progress, barrier_after: float) -> Status:
    """Minimise the squared violation alone, by Algorithm 1. Converged means feasible enough."""
    barrier = _RESTORATION_BARRIER * min(1.0, progress.infeasibility) ** 2
    system.restart(barrier, True)
    # Without its cost the problem has many solutions; damping keeps to a near one.
    search, check = FilterSearch(system), progress.check_restoration
    status = _iterate(system, search, check, barrier, _LEAST_RESTORATION_BARRIER, damping=1.0)
    system.restart(barrier_after, False)
    progress.end_restoration(status)
    return status
