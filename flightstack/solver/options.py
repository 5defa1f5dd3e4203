"""What a caller tells the solver, and how a solve can end."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from flightstack.errors import InputError


class Status(StrEnum):
    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INFEASIBLE = "infeasible"  # at a local minimum of the constraint violation
    STALLED = "stalled"  # no acceptable step, though the problem may be feasible
    NUMERICAL_FAILURE = "numerical_failure"  # NaN, overflow, or a matrix beyond correction


# After any other ending the multipliers may be huge or NaN, and would spoil the next solve.
SOUND = (Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)


@dataclass(frozen=True)
class Options:
    """When to stop, and how to choose steps."""

    tolerance: float = 1e-6  # on the scaled KKT error E₀
    max_iterations: int = 200
    time_budget: float | None = None  # s; no iteration starts after it
    initial_barrier: float = 0.3  # μ; about 1e-3 suits a start near the solution
    line_search: Literal["filter", "paper"] = "filter"
    check_values: bool = True  # if False, NaN in an argument ends in a status, not an InputError

    def __post_init__(self) -> None:
        for key in ("tolerance", "initial_barrier"):
            if not 0.0 < getattr(self, key) < math.inf:
                raise InputError("must be positive and finite", key=key)
        if not self.max_iterations >= 0:
            raise InputError("must not be negative", key="max_iterations")
        if self.time_budget is not None and not self.time_budget >= 0.0:
            raise InputError("must be None or not negative", key="time_budget")
        if self.line_search not in ("filter", "paper"):
            raise InputError('must be "filter" or "paper"', key="line_search")
