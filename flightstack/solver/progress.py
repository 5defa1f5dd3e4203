"""The optimality error, and the decisions that rest on it: when to stop, and what to return."""

import math
import time
from typing import NamedTuple

from flightstack.solver.options import Options, Status
from flightstack.solver.system import NewtonSystem, Residuals

_MULTIPLIER_SCALE = 100.0  # s_max
_RESTORED = 0.1  # the share of the infeasibility that a restoration may leave
# The violation is at a minimum once the relaxed problem's residuals are this small beside it.
_SETTLED, _STATIONARY, _GAP = 1e-2, 1e-4, 1e-5


def kkt_error(here: Residuals) -> float:
    """E₀, or infinity if anything is not finite."""
    cost, log_slack, violation, _, primal, dual, products, mean, inequality_mean = here
    if not math.isfinite(cost + log_slack + violation + dual + mean):
        return math.inf
    if mean > _MULTIPLIER_SCALE:
        dual *= _MULTIPLIER_SCALE / mean
    if inequality_mean > _MULTIPLIER_SCALE:
        products *= _MULTIPLIER_SCALE / inequality_mean
    error = primal if primal > dual else dual  # a call to max() is 1% of an iteration
    return error if error > products else products


class Outcome(NamedTuple):
    """The cost and error are those of the iterate that the system keeps."""

    status: Status
    cost: float
    kkt_error: float
    kkt_errors: list[float]  # at the guess and after each iteration; restoring, the infeasibility


class Progress:
    """Follows one solve. Each `check` gives a status if the iteration should end there."""

    def __init__(self, system: NewtonSystem, options: Options, started: float) -> None:
        self._system, self._options = system, options
        self._deadline = None if options.time_budget is None else started + options.time_budget
        self._errors: list[float] = []
        self._kept: Residuals
        self._kept_error = math.inf
        self.infeasibility = math.inf  # of the latest point
        self.goal = math.inf  # the infeasibility at which the latest restoration may end

    def check(self, here: Residuals, error: float) -> Status | None:
        if error <= self._kept_error or self._is_better(here, error):
            self._keep(here, error)
        self.infeasibility = here.infeasibility
        self._errors.append(error)
        return Status.CONVERGED if error <= self._options.tolerance else self._out_of_means(error)

    def begin_restoration(self) -> bool:
        """Whether there is anything to restore. Each restoration must outdo the one before."""
        if min(self.goal, self.infeasibility) <= self._options.tolerance:
            return False
        self.goal = max(_RESTORED * min(self.goal, self.infeasibility), self._options.tolerance)
        self._errors.pop()  # the same point is about to be checked again
        return True

    def check_restoration(self, here: Residuals, error: float) -> Status | None:
        self.infeasibility = infeasibility = here.infeasibility
        self._errors.append(infeasibility)
        if infeasibility <= self.goal:
            return Status.CONVERGED
        excess = math.sqrt(2.0 * here.cost)  # the relaxed cost is half the squared violation
        if (
            here.primal <= _SETTLED * excess
            and here.dual <= _STATIONARY * excess
            and here.complementarity <= _GAP * excess**2
        ):
            return Status.INFEASIBLE
        return self._out_of_means(error)

    def end_restoration(self, status: Status) -> None:
        if status is Status.CONVERGED:
            self._errors.pop()
            return
        here = self._system.linearise()
        error = kkt_error(here)
        nearer = status is Status.INFEASIBLE or here.infeasibility < self._kept.infeasibility
        if nearer and error < math.inf:
            self._keep(here, error)

    def outcome(self, status: Status) -> Outcome:
        return Outcome(status, self._kept.cost, self._kept_error, self._errors)

    def _is_better(self, here: Residuals, error: float) -> bool:
        """Whether a point beats the kept one in spite of its greater error.

        The guess does not compete, so solves on a small budget, each from the last, always get on.
        """
        if error == math.inf:
            return False
        if len(self._errors) == 1 or error <= self._options.tolerance:
            return True
        feasible = max(self._kept.infeasibility, self._options.tolerance)
        return here.cost < self._kept.cost and here.infeasibility <= feasible

    def _keep(self, here: Residuals, error: float) -> None:
        self._system.keep()
        self._kept, self._kept_error = here, error

    def _out_of_means(self, error: float) -> Status | None:
        if error == math.inf:
            return Status.NUMERICAL_FAILURE
        if len(self._errors) > self._options.max_iterations:
            return Status.ITERATION_LIMIT
        late = self._deadline is not None and time.perf_counter() >= self._deadline
        return Status.TIME_LIMIT if late else None
