"""LieIPM: an interior-point method on matrix Lie groups. See docs/solver.md."""

from flightstack.solver.options import Options, Status
from flightstack.solver.problem import Problem, Solution
from flightstack.solver.stagewise.problem import StageProblem
from flightstack.solver.stagewise.solution import StageSolution
from flightstack.solver.stagewise.solver import StageSolver

__all__ = [
    "Options",
    "Problem",
    "Solution",
    "StageProblem",
    "StageSolution",
    "StageSolver",
    "Status",
]
