"""The decisions that rest on the optimality error: when to stop, and what to return."""

import math
import time
from typing import NamedTuple

from flightstack.solver.options import Options, Status
from flightstack.solver.system import NewtonSystem, Residuals

_INFINITY = math.inf
_RESTORED = 0.1  # the share of the infeasibility that a restoration may leave
# The violation is at a minimum once the relaxed problem's residuals are this small beside it.
_SETTLED, _STATIONARY, _GAP = 1e-2, 1e-4, 1e-5
_AT_REST = 0.9999  # the share of the violation that an iteration at its minimum leaves
_NEAR = 100.0  # a point is near the solution if its error, squared, is within so many tolerances
_FLAT = 100.0  # tolerances
_GAIN = 10.0  # tolerances, by which a cost must fall to count as lower
_FALLEN = 0.99  # the share to which a violation must fall to count as lower


class Outcome(NamedTuple):
    """The cost and error are those of the iterate that the system keeps."""

    status: Status
    cost: float
    kkt_error: float
    kkt_errors: list[float]  # at the guess and after each iteration; restoring, the infeasibility


class Progress:
    """Follows one solve. Each `check` gives a status if the iteration should end there."""

    def __init__(self, system: NewtonSystem, options: Options, started: float) -> None:
        self._system, self._tolerance = system, options.tolerance
        self._max_iterations = options.max_iterations
        self._deadline = None if options.time_budget is None else started + options.time_budget
        self._untimed_iterations = options.max_iterations if self._deadline is None else 0
        self._errors: list[float] = []
        self._kept: Residuals
        self._record = math.inf  # an error up to this makes a point the best so far
        self.infeasibility = math.inf  # of the latest point
        self.goal = math.inf  # the infeasibility at which the latest restoration may end
        self._saddle_cost = math.inf
        self._doubted_infeasibility = math.inf
        self._was_feasible = False

    @property
    def at_guess(self) -> bool:
        return len(self._errors) == 1

    @property
    def _left_saddle(self) -> bool:
        """Whether the kept point is a saddle, and nothing cheaper is known yet."""
        return self._record < 0.0

    @property
    def negligible_curvature(self) -> float:
        """So little that the cost near a KKT point falls by no more than the tolerance allows."""
        return _FLAT * self._tolerance

    def check(self, here: Residuals, error: float) -> Status | None:
        if error <= self._record or self._is_better(here, error):
            self._system.keep()
            self._kept, self._record = here, error
        self.infeasibility = infeasibility = here.infeasibility
        errors, tolerance = self._errors, self._tolerance
        errors.append(error)
        if infeasibility <= tolerance:
            self._was_feasible = True
        if error <= tolerance:
            return Status.CONVERGED
        if error < _INFINITY and len(errors) <= self._untimed_iterations:
            return None
        return self._out_of_means(error)

    def doubts_minimum(self, shift: float) -> bool:
        """Whether the KKT point needs its curvature checked, after a last step with this δ_w.

        A short step that needed hardly any shift has shown already that it is a minimum.
        """
        errors = self._errors
        near = len(errors) > 1 and errors[-2] ** 2 < _NEAR * self._tolerance
        return (
            shift > self.negligible_curvature or not near
        ) and self._kept.cost < self._saddle_cost

    def leave_saddle(self) -> None:
        """It stays the answer until a cheaper point is found."""
        self._record, self._saddle_cost = -1.0, self._kept.cost - _GAIN * self._tolerance
        self.forget_last_check()

    def doubts_infeasibility(self) -> bool:
        """Whether the violation has fallen since it last seemed to be at a minimum."""
        fallen = self.infeasibility < _FALLEN * self._doubted_infeasibility
        self._doubted_infeasibility = self.infeasibility
        return fallen

    def forget_last_check(self) -> None:
        """The next check follows with no iteration between."""
        self._errors.pop()

    def begin_restoration(self) -> bool:
        """Whether there is anything to restore. Each restoration must outdo the one before."""
        if min(self.goal, self.infeasibility) <= self._tolerance:
            return False
        self.goal = max(_RESTORED * min(self.goal, self.infeasibility), self._tolerance)
        self.forget_last_check()
        return True

    def check_restoration(self, here: Residuals, error: float) -> Status | None:
        # Small gradients alone prove nothing, since they depend on the variables' units.
        at_rest = here.infeasibility >= _AT_REST * self.infeasibility
        self.infeasibility = infeasibility = here.infeasibility
        self._errors.append(infeasibility)
        if infeasibility <= self.goal:
            return Status.CONVERGED
        excess = math.sqrt(2.0 * here.cost)  # the relaxed cost is half the squared violation
        if (
            at_rest
            and here.primal <= _SETTLED * excess
            and here.dual <= _STATIONARY * excess
            and here.complementarity <= _GAP * excess**2
        ):
            return Status.INFEASIBLE
        return self._out_of_means(error)

    def end_restoration(self, status: Status) -> Status:
        if status is Status.CONVERGED:
            self.forget_last_check()
            return status
        if status is Status.INFEASIBLE and self._was_feasible:
            return Status.STALLED
        here = self._system.linearise()
        error = here.error
        nearer = status is Status.INFEASIBLE or here.infeasibility < self._kept.infeasibility
        if nearer and error < math.inf and not self._left_saddle:
            self._system.keep()
            self._kept, self._record = here, error
        return status

    def outcome(self, status: Status) -> Outcome:
        if self._left_saddle and status not in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
            status = Status.CONVERGED  # there was no way down from it after all
        return Outcome(status, self._kept.cost, self._kept.error, self._errors)

    def _is_better(self, here: Residuals, error: float) -> bool:
        """Whether a point beats the kept one in spite of its greater error.

        The guess does not compete, so solves on a small budget, each from the last, always get on.
        """
        if error == math.inf or (self._left_saddle and here.cost >= self._saddle_cost):
            return False
        if len(self._errors) == 1 or error <= self._tolerance:
            return True
        feasible = max(self._kept.infeasibility, self._tolerance)
        return here.cost < self._kept.cost and here.infeasibility <= feasible

    def _out_of_means(self, error: float) -> Status | None:
        if error == math.inf:
            return Status.NUMERICAL_FAILURE
        if len(self._errors) > self._max_iterations:
            return Status.ITERATION_LIMIT
        late = self._deadline is not None and time.perf_counter() >= self._deadline
        return Status.TIME_LIMIT if late else None
