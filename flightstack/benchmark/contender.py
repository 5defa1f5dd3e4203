"""What the benchmark needs of a solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from flightstack.arrays import Array
from flightstack.benchmark.problems import Case, Noise
from flightstack.errors import FlightstackError

Clock = Callable[[], float]  # s


class UnavailableError(FlightstackError):
    """A peer cannot be run here at its proper speed, so it is not run at all."""


@dataclass(frozen=True, slots=True)
class Attempt:
    converged: bool
    iterations: int
    seconds: float  # of the whole solve call from Python; making the guess is not counted
    cost: float  # of the solver's own discretisation
    forces: Array  # N, steps × 4
    solver_seconds: float | None = None  # without the evaluation of the model, where known


class Contender(Protocol):
    @property
    def exact(self) -> bool:
        """Whether it solves the set's own discretisation, so that its cost can be compared."""

    def solve(self, case: Case, noise: Noise | None) -> Attempt:
        """Time one solve: from the cold start or, given noise, from its own solution disturbed."""
