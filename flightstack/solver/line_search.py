"""Step lengths: the paper's backtracking rule, and a filter with second-order correction.

Both compare the barrier objective φ = f − μ Σ log s and the violation θ. The filter follows
Wächter and Biegler (2006), with every trial point reached by the retraction.
"""

import math
import sys

from flightstack.solver.system import Direction, NewtonSystem, Residuals

_LEAST_FRACTION = 0.995  # τ_min
_BACKTRACKS, _SHRINK = 30, 0.5  # j_max, β
_SMALL_VIOLATION = 1e-4  # θ_min
_OBJECTIVE_MARGIN, _VIOLATION_MARGIN = 1e-6, 1e-4  # γ_φ, γ_θ
_ARMIJO = 1e-4  # η_φ
_SLOPE_POWER, _VIOLATION_POWER = 2.3, 1.1  # s_φ, s_θ
_CEILING_FACTOR, _LEAST_CEILING = 1e4, 0.1
_CORRECTIONS, _CORRECTION_GAIN = 4, 0.99
_SHORT_STEP, _SHORT_STEPS = 0.05, 6  # so many steps in a row, each cut so short, are a jam
_ROUNDING = 100.0 * sys.float_info.epsilon


def to_boundary(fall: float, barrier: float) -> float:
    """The longest step, at most 1, that goes a fraction τ of the way to the boundary."""
    fraction = 1.0 - barrier if barrier < 1.0 - _LEAST_FRACTION else _LEAST_FRACTION
    return fraction / fall if fall > fraction else 1.0


class PaperSearch:
    """Accepts a step that improves φ or θ on the current point."""

    def __init__(self, system: NewtonSystem) -> None:
        self._system = system
        self._barrier = self._objective = self._violation = self._slope = math.nan

    def step(self, here: Residuals, direction: Direction, barrier: float) -> float:
        """Move the iterate and return the step's length, or 0 if no step is acceptable."""
        self._begin(here, direction, barrier)
        length = to_boundary(direction.slack_fall, barrier)
        for _ in range(_BACKTRACKS):
            objective, violation = self._try(length)
            if self._improves(objective, violation, length):
                break
            length *= _SHRINK
        # The paper takes the last trial point even if it is no better.
        return self._accept(direction, length) if math.isfinite(objective + violation) else 0.0

    def _begin(self, here: Residuals, direction: Direction, barrier: float) -> None:
        self._barrier, self._slope = barrier, direction.slope
        self._objective, self._violation = here.cost - barrier * here.log_slack, here.violation

    def _try(self, length: float) -> tuple[float, float]:
        cost, log_slack, violation = self._system.trial(length)
        return cost - self._barrier * log_slack, violation

    def _accept(self, direction: Direction, length: float) -> float:
        barrier = self._barrier
        self._system.accept(length, to_boundary(direction.multiplier_fall, barrier), barrier)
        return length

    def _seeks_descent(self, length: float) -> bool:
        """The switching condition: nearly feasible, and the step promises a lower objective."""
        return (
            self._violation <= _SMALL_VIOLATION
            and self._slope < 0.0
            and length * min(-self._slope, 1e100) ** _SLOPE_POWER
            > self._violation**_VIOLATION_POWER
        )

    def _improves(self, objective: float, violation: float, length: float) -> bool:
        if not math.isfinite(objective + violation):
            return False
        rise = objective - self._objective - _ROUNDING * max(1.0, abs(self._objective))
        if self._seeks_descent(length):
            return rise <= _ARMIJO * length * self._slope
        return (
            violation <= (1.0 - _VIOLATION_MARGIN) * self._violation
            or rise <= -_OBJECTIVE_MARGIN * self._violation
        )


class FilterSearch(PaperSearch):
    """Also refuses a point that an earlier one dominates, so that the iterates cannot cycle."""

    def __init__(self, system: NewtonSystem, stalled_at: float = math.inf) -> None:
        """`stalled_at` is the infeasibility at which an earlier search gave up."""
        super().__init__(system)
        self._stalled_at = stalled_at
        self._filter: list[tuple[float, float]] = []
        self._ceiling = 0.0
        self._short_steps = 0

    def step(self, here: Residuals, direction: Direction, barrier: float) -> float:
        if barrier != self._barrier:  # φ is another function now
            self._filter.clear()
        if not self._ceiling:  # on θ; it also bars the way back to where a search stalled
            barred = max(0.5 * self._stalled_at, 2.0 * here.violation, _LEAST_CEILING)
            self._ceiling = min(barred, _CEILING_FACTOR * max(1.0, here.violation))
        self._begin(here, direction, barrier)
        if self._short_steps >= _SHORT_STEPS and here.infeasibility > _SMALL_VIOLATION:
            return 0.0  # jammed against the boundary, which is how infeasibility first shows
        length = self._backtrack(direction)
        self._short_steps = self._short_steps + 1 if length < _SHORT_STEP else 0
        return length

    def _backtrack(self, direction: Direction) -> float:
        length = to_boundary(direction.slack_fall, self._barrier)
        for attempt in range(_BACKTRACKS):
            objective, violation = self._try(length)
            if self._admits(objective, violation, length):
                return self._accept(direction, length)
            if attempt == 0 and self._violation <= violation < math.inf:
                if corrected := self._correct(length, violation):
                    return corrected
                self._system.direction(self._barrier)
            length *= _SHRINK
        return 0.0

    def _correct(self, first_length: float, last_violation: float) -> float:
        """Bend the step back towards the constraints, whose curvature made it unacceptable."""
        length = first_length
        for _ in range(_CORRECTIONS):
            direction = self._system.correction(self._barrier, length)
            length = to_boundary(direction.slack_fall, self._barrier)
            objective, violation = self._try(length)
            if self._admits(objective, violation, first_length):
                return self._accept(direction, length)
            if not violation <= _CORRECTION_GAIN * last_violation:
                break
            last_violation = violation
        return 0.0

    def _admits(self, objective: float, violation: float, length: float) -> bool:
        """Test a trial point; if it passes, enter the point that it replaces in the filter."""
        if violation > self._ceiling or not self._improves(objective, violation, length):
            return False
        for known_objective, known_violation in self._filter:
            if objective > known_objective and violation > known_violation:
                return False
        if not self._seeks_descent(length):
            self._filter.append(
                (
                    self._objective - _OBJECTIVE_MARGIN * self._violation,
                    (1.0 - _VIOLATION_MARGIN) * self._violation,
                )
            )
        return True
