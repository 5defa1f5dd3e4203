"""LieIPM: an interior-point method on matrix Lie groups. See docs/solver.md."""

from flightstack.solver.options import Options, Status

__all__ = ["Options", "Status"]
