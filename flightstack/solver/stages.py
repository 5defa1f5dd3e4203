"""Stage-wise problems as the back ends see them: a model of one stage, and arrays of numbers.

Stage k leads from the state x_k, by the input u_k, to x_{k+1}. The problem is

    minimise    start_cost(x_0) + Σ cost(x_k, u_k, x_{k+1})
    subject to  defect(x_k, u_k, x_{k+1}) = 0  and  lower_k ≤ limits(x_k, u_k, x_{k+1}) ≤ upper_k,

where x_0 is given, but for its free entries.
"""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.lie import symbolic
from flightstack.lie.manifold import Chart, Manifold, Product, Vectors, as_entries
from flightstack.lie.symbolic import Expression

# A recursion over stages takes a hard equality as a stiff spring about its present multiplier. This
# is the paper's δ_c: it bends a step by δ_c times the multiplier's change, and moves no solution.
EQUALITY_SHIFT = 1e-9


class Turn(NamedTuple):
    """Says that three rows of the defect are log(reachedᵀ first second), of three rotations."""

    row: int
    reached: Expression
    first: Expression
    second: Expression


class Limit(NamedTuple):
    """A kind of constraint, which a problem can use any number of times."""

    values: Expression  # a column
    shape: Expression  # symbols for the numbers that tell one use from another, at node k
    next_shape: Expression  # and at node k + 1


class Use(NamedTuple):
    kind: int  # an index into StageModel.limits
    column: int  # where its shape starts in a node's parameters


class DefectModel(NamedTuple):
    """A stage's defect near a point, in a chart's tangent, whose last entries are n = ξ_{k+1}.

    With Δ the defect's change, y · defect is `weighted` + ½ Δᵀ bend Δ + Δᵀ twist n to second order.
    A Newton step's Δ is known beforehand, so those two terms stay out of the Hessian.
    """

    linear: Expression  # unmixing · Δ, to first order
    unmixing: Expression
    weighted: Expression
    bend: Expression
    twist: Expression


@dataclass(frozen=True, eq=False)
class StageModel:
    """One stage, as expressions in the symbols that it lists. It alone selects the kernel."""

    manifold: Manifold  # of a state
    rotations: tuple[tuple[int, int], ...]  # where each starts in a state, and in its tangent
    free: tuple[int, ...]  # the entries of x_0's tangent that are variables
    before: Expression  # x_k
    inputs: Expression  # u_k
    state: Expression  # x_{k+1}
    parameters: Expression  # of node k
    next_parameters: Expression  # of node k + 1
    constants: Expression  # are common to all stages
    start_cost: Expression  # in `before`, but not in its free entries
    cost: Expression
    defect: Expression  # its Jacobian in x_{k+1} must be invertible
    turns: tuple[Turn, ...]
    limits: tuple[Limit, ...]

    @property
    def point(self) -> Expression:
        return ca.vertcat(self.before, self.inputs, self.state)

    def chart(self) -> Chart:
        """Of (x_k, u_k, x_{k+1})."""
        factors = [self.manifold, Vectors(self.inputs.numel()), self.manifold]
        return Chart(Product(factors), self.point)

    @functools.cached_property
    def digest(self) -> str:
        """Tells models apart, and is much quicker to find than their derivatives."""
        symbols = [self.point, self.parameters, self.next_parameters, self.constants]
        symbols += [part for limit in self.limits for part in limit[1:]]
        outputs = [self.start_cost, self.cost, self.defect]
        outputs += [limit.values for limit in self.limits]
        outputs += [matrix for turn in self.turns for matrix in turn[1:]]
        outputs += [self.manifold.expand(self.state, self.before[: self.manifold.dimension])]
        distinct = ca.vertcat(*ca.symvar(ca.vertcat(*symbols)))
        text = ca.Function("model", [distinct], [*symbols, *outputs]).serialize()
        return hashlib.sha256(f"{self.rotations}{self.free}{text}".encode()).hexdigest()

    def defect_model(self, chart: Chart, multipliers: Expression) -> DefectModel:
        """The logarithms are expanded by hand, which more than halves the kernel's operations.

        With G = R'ᵀ R and E = G F, moving to R' exp(n), R exp(b) and exp(c) F gives exp(d) E, where
        exp(d) = exp(−n) exp(G m) and exp(m) = exp(b) exp(c). To first order d is G m − n.
        """
        plain = ca.SX(self.defect)
        for turn in self.turns:
            plain[turn.row : turn.row + 3] = 0
        linear, size = ca.densify(chart.model(plain)), plain.numel()
        weighted = ca.dot(multipliers, linear)
        unmixing, bend, twist = ca.SX.eye(size), ca.SX(size, size), ca.SX(size, size)
        for row, reached, first, second in self.turns:
            rows, between = slice(row, row + 3), reached.T @ first
            jacobian, hessian = symbolic.log_derivatives(between @ second, multipliers[rows])
            n, b = (self._movement(chart, each, left=False) for each in (reached, first))
            m = symbolic.compose(b, self._movement(chart, second, left=True))
            # The logarithm's Jacobian in d, which acts from the left, is the transpose.
            weights, inverse = jacobian @ multipliers[rows], ca.inv_minor(jacobian)
            linear[rows] = between @ m - n
            weighted += ca.dot(between.T @ weights, m) - ca.dot(weights, n)
            unmixing[rows, rows] = inverse.T
            bend[rows, rows] = ca.triu2symm(ca.triu(inverse.T @ hessian @ inverse))
            twist[rows, rows] = inverse @ ca.sparsify(symbolic.hat(-0.5 * weights))
        return DefectModel(linear, unmixing, weighted, bend, twist)

    def _movement(self, chart: Chart, rotation: Expression, left: bool) -> Expression:
        """δ, to second order, such that the chart's tangent moves R to R exp(δ), or to exp(δ) R."""
        after = self.manifold.dimension + self.inputs.numel()
        for state, offset in ((self.before, 0), (self.state, after)):
            for entry, tangent in self.rotations:
                if ca.is_equal(as_entries(rotation), state[entry : entry + 9]):
                    own = chart.tangent[offset + tangent : offset + tangent + 3]
                    return rotation @ own if left else own
        moved = chart.model(rotation)
        return symbolic.vee(moved @ rotation.T if left else rotation.T @ moved)


class StageData:
    """The numbers of one problem. A back end reads them to start and writes its iterate back.

    A column of the limits' arrays is one entry of one use; row k + 1 belongs to stage k, and row 0
    to none. An infinite bound is no bound, and equal bounds make an equality. The first columns
    are the inputs' own bounds, within which a back end writes the inputs back.
    """

    def __init__(self, model: StageModel, stages: int, uses: Sequence[Use], width: int) -> None:
        self.stages, self.uses = stages, tuple(uses)
        sizes = [model.limits[use.kind].values.numel() for use in uses]
        self.first_columns = [0, *accumulate(sizes)]
        columns = self.first_columns[-1]
        self.constants: Array = np.zeros(model.constants.numel())
        self.parameters: Array = np.zeros((stages + 1, width))  # the model's, then the shapes
        self.rotation_columns: tuple[int, ...] = ()  # of parameters that `looks_valid` screens
        self.lower: Array = np.full((stages + 1, columns), -np.inf)
        self.upper: Array = np.full((stages + 1, columns), np.inf)
        # The back ends multiply the cost and the limits by these; all below is in those units.
        self.cost_scale: Array = np.ones(1)
        self.row_scales: Array = np.ones(columns)
        # The inputs stay as they are, but gradients and the Hessian's shift count in these units.
        self.input_units: Array = np.ones(model.inputs.numel())
        # κ as posed and during restoration: 0 if hard; otherwise an excess e costs e² / 2κ.
        self.compliance: Array = np.zeros((2, columns))
        self.states: Array = np.zeros((stages + 1, model.manifold.size))
        self.inputs: Array = np.zeros((stages, model.inputs.numel()))
        self.dynamics_multipliers: Array = np.zeros((stages, model.manifold.dimension))
        self.limit_multipliers: Array = np.zeros((stages + 1, 2, columns))  # lower, then upper
