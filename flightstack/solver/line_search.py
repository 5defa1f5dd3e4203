"""Step lengths: the paper's backtracking rule, and a filter with second-order correction.

Both compare the barrier objective φ = f − μ Σ log s and the violation θ. The filter follows
Wächter and Biegler (2006), with every trial point reached by the retraction.
"""

import sys
from math import inf, isfinite, nan

from flightstack.solver.system import Direction, NewtonSystem, Residuals

_LEAST_FRACTION = 0.995  # τ_min
_BACKTRACKS, _SHRINK = 30, 0.5  # j_max, β
_SMALL_VIOLATION = 1e-4  # θ_min
_OBJECTIVE_MARGIN, _VIOLATION_SHARE = 1e-6, 1.0 - 1e-4  # γ_φ, 1 − γ_θ
_ARMIJO = 1e-4  # η_φ
_SLOPE_POWER, _VIOLATION_POWER = 2.3, 1.1  # s_φ, s_θ
_CEILING_FACTOR, _LEAST_CEILING = 1e4, 0.1
_GREATEST_RISE = 1e5  # of φ, beside its size, that a lower θ can pay for
_CORRECTIONS, _CORRECTION_GAIN = 4, 0.99
_SHORT_STEP = 0.05  # of the Newton step
# Below this μ the optimum is chosen, and what is left is for constraints to let go. After a long
# step each z then takes its whole step, so that one that nears zero holds back no other.
_LATE_BARRIER, _LONG_STEP = 1e-3, 0.3
_ROUNDING = 100.0 * sys.float_info.epsilon


def to_boundary(fall: float, barrier: float) -> float:
    """The longest step, at most 1, that goes a fraction τ of the way to the boundary."""
    if fall <= _LEAST_FRACTION:
        return 1.0
    fraction = 1.0 - barrier if barrier < 1.0 - _LEAST_FRACTION else _LEAST_FRACTION
    return fraction / fall if fall > fraction else 1.0


class PaperSearch:
    """Accepts a step that improves φ or θ on the current point."""

    def __init__(self, system: NewtonSystem) -> None:
        self._system = system

    def step(self, here: Residuals, direction: Direction, barrier: float) -> bool:
        """Move the iterate, if some step is acceptable."""
        slope, slack_fall, multiplier_fall = direction
        self._set_goals(here, slope, barrier)
        for halvings in range(_BACKTRACKS):
            length = to_boundary(slack_fall, barrier) * _SHRINK**halvings
            cost, log_slack, violation = self._system.trial(length)
            if self._improves(cost - barrier * log_slack, violation, length):
                break
        # The paper takes the last trial point even if it is no better.
        if finite := isfinite(cost + log_slack + violation):
            self._system.accept(length, to_boundary(multiplier_fall, barrier), barrier, False)
        return finite

    def _set_goals(self, here: Residuals, slope: float, barrier: float) -> None:
        objective, violation = here.cost - barrier * here.log_slack, here.violation
        objective += _ROUNDING * (1.0 + abs(objective))
        self._objective, self._slope = objective, slope
        self._objective_goal = objective - _OBJECTIVE_MARGIN * violation
        self._violation_goal = _VIOLATION_SHARE * violation
        # The switching condition: nearly feasible, any step longer than this must lower φ.
        self._switch = inf
        if violation <= _SMALL_VIOLATION and -1e100 < slope < -1e-100:
            self._switch = violation**_VIOLATION_POWER / (-slope) ** _SLOPE_POWER

    def _improves(self, objective: float, violation: float, length: float) -> bool:
        if not isfinite(objective + violation):
            return False
        if length > self._switch:
            return objective <= self._objective + _ARMIJO * length * self._slope
        if objective <= self._objective_goal:
            return True
        rise = _GREATEST_RISE * (10.0 + abs(self._objective))
        return violation <= self._violation_goal and objective - self._objective <= rise


class FilterSearch(PaperSearch):
    """Also refuses a point that an earlier one dominates, so that the iterates cannot cycle."""

    def __init__(self, system: NewtonSystem, stalled_at: float = inf, patience: int = 6) -> None:
        """`stalled_at` is the infeasibility at which an earlier search gave up. This one gives up
        after `patience` short steps in a row.
        """
        self._system, self._barrier = system, nan
        self._stalled_at, self._patience = stalled_at, patience
        self._filter: list[tuple[float, float]] = []
        self._ceiling = 0.0
        self._short_steps = 0

    def step(self, here: Residuals, direction: Direction, barrier: float) -> bool:
        if self._short_steps >= self._patience and here.infeasibility > _SMALL_VIOLATION:
            return False  # jammed, which is how infeasibility first shows
        if barrier != self._barrier:  # φ is another function now
            self._barrier, self._filter = barrier, []
            if not self._ceiling:  # on θ; it also bars the way back to where a search stalled
                barred = max(0.5 * self._stalled_at, 2.0 * here.violation, _LEAST_CEILING)
                self._ceiling = min(barred, _CEILING_FACTOR * max(1.0, here.violation))
        slope, slack_fall, multiplier_fall = direction
        self._set_goals(here, slope, barrier)

        length = to_boundary(slack_fall, barrier)
        violation = self._attempt(length, length, multiplier_fall)
        if violation is None:
            return True
        if self._system.relent():  # only Newton's own direction is sure to lead down
            return self.step(here, self._system.direction(barrier), barrier)
        if here.violation <= violation < inf:
            if self._correct(length, violation):
                return True
            self._system.direction(barrier)
        for _ in range(_BACKTRACKS):
            length *= _SHRINK
            if self._attempt(length, length, multiplier_fall) is None:
                return True
        return False

    def _correct(self, first_length: float, last_violation: float) -> bool:
        """Bend the step back towards the constraints, whose curvature made it unacceptable."""
        length = first_length
        for _ in range(_CORRECTIONS):
            _, slack_fall, multiplier_fall = self._system.correction(self._barrier, length)
            length = to_boundary(slack_fall, self._barrier)
            violation = self._attempt(length, first_length, multiplier_fall)
            if violation is None:
                return True
            if not violation <= _CORRECTION_GAIN * last_violation:
                break
            last_violation = violation
        return False

    def _attempt(self, length: float, judged_as: float, multiplier_fall: float) -> float | None:
        """Take a step of this length if it is acceptable. If not, return its violation."""
        system, barrier = self._system, self._barrier
        cost, log_slack, violation = system.trial(length)
        objective = cost - barrier * log_slack
        if violation > self._ceiling or not self._improves(objective, violation, judged_as):
            return violation
        for known_objective, known_violation in self._filter:
            if objective > known_objective and violation > known_violation:
                return violation
        if judged_as <= self._switch:
            self._filter.append((self._objective_goal, self._violation_goal))
        self._short_steps = self._short_steps + 1 if length < _SHORT_STEP else 0
        if barrier < _LATE_BARRIER and length > _LONG_STEP:
            system.accept(length, 1.0, barrier, True)
        else:
            system.accept(length, to_boundary(multiplier_fall, barrier), barrier, False)
        return None
