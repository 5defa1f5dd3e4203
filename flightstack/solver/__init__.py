"""LieIPM: an interior-point method on matrix Lie groups. See docs/solver.md."""

from flightstack.solver.options import Options, Status
from flightstack.solver.problem import Problem, Solution

__all__ = ["Options", "Problem", "Solution", "Status"]
