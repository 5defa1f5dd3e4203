"""The optimality error, and the decisions that rest on it: when to stop, and what to return."""

import math
import time
from typing import NamedTuple

from flightstack.solver.options import Options, Status
from flightstack.solver.system import NewtonSystem, Residuals

_MULTIPLIER_SCALE = 100.0  # s_max
_RESTORED = 0.1  # the share of the infeasibility that a restoration may leave
_STATIONARY = 1e-5  # the violation's gradient, relative to the violation


def kkt_error(here: Residuals, barrier: float) -> float:
    """E_μ, or infinity if anything is not finite."""
    cost, log_slack, violation, _, primal, dual, least, greatest, mean, inequality_mean = here
    if not math.isfinite(cost + log_slack + violation + dual + mean):
        return math.inf
    products = max(greatest - barrier, barrier - least)
    if mean > _MULTIPLIER_SCALE:
        dual *= _MULTIPLIER_SCALE / mean
    if inequality_mean > _MULTIPLIER_SCALE:
        products *= _MULTIPLIER_SCALE / inequality_mean
    return max(primal, dual, products)


class Outcome(NamedTuple):
    """The cost and error are those of the iterate that the system keeps."""

    status: Status
    cost: float
    kkt_error: float
    kkt_errors: list[float]  # at the guess and after each iteration


class Progress:
    """Follows one solve. Each `check` gives a status if the iteration should end there."""

    def __init__(self, system: NewtonSystem, options: Options, started: float) -> None:
        self._system, self._options = system, options
        self._deadline = math.inf if options.time_budget is None else started + options.time_budget
        self._errors: list[float] = []
        self._kept_cost, self._kept_error = math.nan, math.inf
        self._goal = self.infeasibility = math.inf

    def check(self, here: Residuals) -> Status | None:
        error = kkt_error(here, 0.0)
        # The best iterate has the least error. The guess does not compete, so that solves on a
        # small budget, each started from the last, always get on.
        steps = len(self._errors)
        if error < self._kept_error or steps == 0 or (steps == 1 and error < math.inf):
            self._keep(here, error)
        self.infeasibility = here.infeasibility
        self._errors.append(error)
        return Status.CONVERGED if error <= self._options.tolerance else self._out_of_means(error)

    def begin_restoration(self) -> bool:
        """Whether there is anything to restore. Each restoration must outdo the one before."""
        if min(self._goal, self.infeasibility) <= self._options.tolerance:
            return False
        self._goal = max(_RESTORED * min(self._goal, self.infeasibility), self._options.tolerance)
        self._errors.pop()  # the same point is about to be checked again
        return True

    def check_restoration(self, here: Residuals) -> Status | None:
        self.infeasibility = infeasibility = here.infeasibility
        self._errors.append(infeasibility)
        if infeasibility <= self._goal:
            return Status.CONVERGED
        small = _STATIONARY * infeasibility
        if max(here.primal, here.dual, here.greatest_product / infeasibility) <= small:
            return Status.INFEASIBLE
        return self._out_of_means(kkt_error(here, 0.0))

    def end_restoration(self, status: Status) -> None:
        if status is Status.CONVERGED:
            self._errors.pop()
        elif status is not Status.NUMERICAL_FAILURE:  # the least infeasible point is the best
            here = self._system.linearise()
            self._keep(here, kkt_error(here, 0.0))

    def outcome(self, status: Status) -> Outcome:
        return Outcome(status, self._kept_cost, self._kept_error, self._errors)

    def _keep(self, here: Residuals, error: float) -> None:
        self._system.keep()
        self._kept_cost, self._kept_error = here.cost, error

    def _out_of_means(self, error: float) -> Status | None:
        if error == math.inf:
            return Status.NUMERICAL_FAILURE
        if len(self._errors) > self._options.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if time.perf_counter() >= self._deadline else None
