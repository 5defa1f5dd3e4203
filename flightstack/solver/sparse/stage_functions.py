"""A stage-wise problem as one sparse problem, for the back ends that are not compiled."""

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.lie.manifold import Chart, Product
from flightstack.solver.sparse.interpreter import Interpreted, nonzeros
from flightstack.solver.sparse.system import Factorisation, Indices, SparseSystem, Structure
from flightstack.solver.stages import StageData, StageModel


class StageFunctions:
    """`Functions` of a point with one row (x_{k+1}, u_k) a stage.

    All defects come before all limits. The derivatives are taken afresh from the model, so they
    check the compiled kernel's.
    """

    def __init__(self, model: StageModel, data: StageData) -> None:
        self._data, stages = data, data.stages
        manifold, own = model.own
        shapes = [ca.SX(ca.DM(row.shape)) for row in data.rows]
        limits = [
            ca.substitute(model.limits[row.kind], model.shape, shape)
            for row, shape in zip(data.rows, shapes, strict=True)
        ]
        constraints = ca.densify(ca.vertcat(model.defect, *limits))
        cost_weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("y", constraints.numel())
        chart = Chart(Product([model.manifold, manifold]), ca.vertcat(model.before, own))
        jacobian = chart.jacobian(constraints)
        hessian = ca.triu(chart.hessian(cost_weight * model.cost + multipliers.T @ constraints))
        gradient = ca.densify(cost_weight * Chart(manifold, own).gradient(model.cost))
        tangent = ca.SX.sym("tangent", manifold.dimension)

        given = [model.before, own, model.parameters, model.constants]
        self._values = Interpreted(given, [model.cost, constraints], stages)
        self._start_cost = Interpreted([model.state, model.inputs, *given[2:]], [model.cost])
        self._derivatives = Interpreted(
            [*given, cost_weight, multipliers], [gradient, jacobian, hessian], stages
        )
        self._retract = Interpreted([own, tangent], [manifold.retract(own, tangent)], stages)

        # Where each stage's variables and constraints lie in the whole; the given x_0 has no place.
        states = model.manifold.dimension
        owned = np.arange(stages * manifold.dimension).reshape(stages, -1)
        before = np.vstack([np.full(states, -1), owned[:-1, :states]])
        variables = np.hstack([before, owned])
        defects = np.arange(stages * states).reshape(stages, states)
        rows = np.arange(stages * len(limits)).reshape(stages, len(limits))
        self.constraints: Indices = np.hstack([defects, defects.size + rows])
        self.blocks: Indices = np.hstack([owned, owned.size + self.constraints])

        (constraint, variable), (first, second) = nonzeros(jacobian), nonzeros(hessian)
        self._in_jacobian, self._in_hessian = variables[:, variable] >= 0, variables[:, first] >= 0
        softness = np.array([(row.compliance, row.relaxed_compliance) for row in data.rows])
        softness = np.vstack([np.zeros((defects.size, 2)), *[softness.reshape(-1, 2)] * stages])
        self.structure = Structure(
            dimension=owned.size,
            equalities=defects.size,
            jacobian=(
                self.constraints[:, constraint][self._in_jacobian],
                variables[:, variable][self._in_jacobian],
            ),
            hessian=(variables[:, first][self._in_hessian], variables[:, second][self._in_hessian]),
            compliance=softness[:, 0],
            relaxed_compliance=softness[:, 1],
        )

    def values(self, point: Array) -> tuple[float, Array]:
        data = self._data
        costs, by_stage = self._values(*self._given(point))
        (start_cost,) = self._start_cost(data.states[0], 0.0, data.parameters[0], data.constants)
        constraints = np.empty(by_stage.size)
        constraints[self.constraints] = by_stage
        return float(start_cost.sum() + costs.sum()), constraints

    def derivatives(
        self, point: Array, cost_weight: float, multipliers: Array
    ) -> tuple[Array, Array, Array]:
        gradient, jacobian, hessian = self._derivatives(
            *self._given(point), cost_weight, multipliers[self.constraints]
        )
        return gradient.ravel(), jacobian[self._in_jacobian], hessian[self._in_hessian]

    def retract(self, point: Array, tangent: Array) -> Array:
        return self._retract(point, tangent.reshape(len(point), -1))[0]

    def _given(self, point: Array) -> tuple[Array, Array, Array, Array]:
        data = self._data
        before = np.vstack([data.states[0], point[:-1, : data.states.shape[1]]])
        return before, point, data.parameters[1:], data.constants


class SparseStageSystem(SparseSystem):
    """Reads and writes `StageData` as `RiccatiSystem` does."""

    def __init__(
        self, functions: StageFunctions, factorisation: Factorisation, data: StageData
    ) -> None:
        super().__init__(functions, factorisation)
        self._data = data

    def looks_valid(self) -> bool:
        return False  # there is no quick screen, so the caller checks in full

    def load(self, barrier: float, warm: bool) -> None:
        data = self._data
        given = np.append(data.equality_multipliers, data.inequality_multipliers)
        multipliers = given if warm else np.zeros_like(given)
        self.begin(np.hstack([data.states[1:], data.inputs]), multipliers, barrier)

    def store(self) -> None:
        data = self._data
        data.states[1:], data.inputs[:] = np.hsplit(self.kept_point, [data.states.shape[1]])
        y, z = np.split(self.kept_multipliers, [data.equality_multipliers.size])
        data.equality_multipliers.flat[:], data.inequality_multipliers.flat[:] = y, z
