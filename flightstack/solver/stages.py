"""Stage-wise problems: what defines one, and the arrays through which one is solved.

Stage k owns the input u_k and the state x_{k+1} that it leads to; x_0 is given. The problem is

    minimise    Σ cost(x_{k+1}, u_k)
    subject to  defect(x_k, u_k, x_{k+1}) = 0  and, for each row,  limit(x_{k+1}, u_k) ≤ 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.lie.manifold import Chart, Manifold, Product, Vectors
from flightstack.lie.symbolic import Expression


@dataclass(frozen=True, eq=False)
class StageModel:
    """One stage, as expressions in the symbols that it lists."""

    name: str
    manifold: Manifold  # of a state
    before: Expression  # x_k
    inputs: Expression  # u_k
    state: Expression  # x_{k+1}
    parameters: Expression  # differ from stage to stage, and start with a reference state
    constants: Expression  # are common to all stages
    shape: Expression  # the numbers that tell one limit of a kind from another
    cost: Expression
    defect: Expression  # its Jacobian in x_{k+1} must be invertible
    # Takes a chart of (x_k, u_k, x_{k+1}) and y, and gives the defect to first order and y · defect
    # to second. The kernel differentiates these in place of `defect`, which can spare it much work.
    defect_model: Callable[[Chart, Expression], tuple[Expression, Expression]]
    limits: tuple[Expression, ...]  # one scalar for each kind; in the state or the input, not both
    rotations: tuple[int, ...]  # where each rotation matrix starts in a state

    @property
    def own(self) -> tuple[Manifold, Expression]:
        """The stage's own variables (x_{k+1}, u_k), and their manifold."""
        manifold = Product([self.manifold, Vectors(self.inputs.numel())])
        return manifold, ca.vertcat(self.state, self.inputs)


class Row(NamedTuple):
    """One limit, applied at every stage."""

    kind: int  # an index into StageModel.limits
    shape: Sequence[float]
    compliance: float  # κ: 0 if hard; otherwise an excess e costs e² / 2κ
    relaxed_compliance: float  # κ during restoration


class StageData:
    """The numbers of one problem. A back end reads them to start and writes its iterate back."""

    def __init__(self, model: StageModel, stages: int, rows: Sequence[Row]) -> None:
        self.stages, self.rows = stages, tuple(rows)
        self.constants: Array = np.zeros(model.constants.numel())
        # Row k + 1 belongs to stage k. Row 0 prices the given state, with a zero input.
        self.parameters: Array = np.zeros((stages + 1, model.parameters.numel()))
        self.states: Array = np.zeros((stages + 1, model.manifold.size))
        self.inputs: Array = np.zeros((stages, model.inputs.numel()))
        self.equality_multipliers: Array = np.zeros((stages, model.manifold.dimension))
        self.inequality_multipliers: Array = np.zeros((stages, len(rows)))
