"""A stage-wise problem as one sparse problem, for the back ends that are not compiled."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from flightstack.arrays import Array
from flightstack.lie.manifold import Product, Vectors
from flightstack.solver.sparse.interpreter import Interpreted, nonzeros
from flightstack.solver.sparse.system import Factorisation, Indices, SparseSystem, Structure
from flightstack.solver.stages import EQUALITY_SHIFT, StageData, StageModel

_LOWER, _UPPER, _EQUAL = range(3)


class StageFunctions:
    """`Functions` of a point with one row (x_k, u_{k−1}) a node; the first row's input is idle.

    A stage's entries are its defects and then its limits. `select` makes constraints of them. The
    derivatives are taken afresh from the model, so they check the compiled kernel's.
    """

    def __init__(self, model: StageModel, data: StageData) -> None:
        self._data, stages = data, data.stages
        states, inputs = model.manifold.dimension, model.inputs.numel()
        used, width = model.parameters.numel(), data.parameters.shape[1]
        shapes, next_shapes = ca.SX.sym("shapes", width), ca.SX.sym("next_shapes", width)
        entries = [model.defect]
        for kind, column in data.uses:
            values, shape, next_shape = model.limits[kind]
            where = list(range(column, column + shape.numel()))
            numbers = ca.vertcat(ca.SX(0, 1), *(shapes[where], next_shapes[where]) * bool(where))
            entries.append(ca.substitute(values, ca.vertcat(shape, next_shape), numbers))
        entry = ca.densify(ca.vertcat(*entries))
        cost_weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("y", entry.numel())
        chart = model.chart()
        jacobian, gradient = chart.jacobian(entry), ca.densify(chart.gradient(model.cost))
        # One Hessian a limit, so that a limit that is NaN where it does not apply can be dropped.
        ends = (states + np.array([-states, *data.first_columns])).tolist()
        parts = zip(ca.vertsplit(multipliers, ends), ca.vertsplit(entry, ends), strict=True)
        hessian = cost_weight * chart.hessian(model.cost)
        for weights, values in parts:
            hessian += ca.if_else(ca.norm_1(weights) != 0, chart.hessian(weights.T @ values), 0)
        hessian = ca.triu(ca.sparsify(hessian))
        own, node = (
            ca.vertcat(model.state, model.inputs),
            Product([model.manifold, Vectors(inputs)]),
        )
        tangent = ca.SX.sym("tangent", node.dimension)

        given = [model.point, model.parameters, model.next_parameters, shapes, next_shapes]
        given.append(model.constants)
        self._values = Interpreted(given, [ca.densify(model.cost), entry], stages)
        self._start_cost = Interpreted(
            [model.before, model.parameters, model.constants], [ca.densify(model.start_cost)]
        )
        self._derivatives = Interpreted(
            [*given, cost_weight, multipliers], [gradient, jacobian, hessian], stages
        )
        self._retract = Interpreted([own, tangent], [node.retract(own, tangent)], stages + 1)
        self._used, self._size = used, model.manifold.size
        self._jacobian_pattern, self._hessian_pattern = nonzeros(jacobian), nonzeros(hessian)

        # Where each node's tangent lies in the whole; what is given has no place, and gets −1.
        self._varies = np.ones((stages + 1, node.dimension), bool)
        self._varies[0] = np.isin(np.arange(node.dimension), model.free)
        places = np.where(self._varies.ravel(), self._varies.cumsum() - 1, -1)
        places = places.reshape(stages + 1, -1)
        self._variables = np.hstack([places[:-1, :states], np.roll(places[1:], inputs, axis=1)])

    def select(self, sides: NDArray[np.bool_]) -> None:
        """Constrain the entries that `sides` marks, by stage, side and column of the limits."""
        data, states = self._data, self._data.dynamics_multipliers.shape[1]
        defects = np.zeros((data.stages, 3, states), bool)
        defects[:, _EQUAL] = True
        stage, side, entry = np.nonzero(np.concatenate([defects, sides], axis=2))
        order = np.lexsort((entry >= states, side != _EQUAL))  # defects, equalities, inequalities
        self.stage, self.side, self.entry = stage, side, entry = [
            each[order] for each in (stage, side, entry)
        ]
        rows, columns = self._jacobian_pattern
        self._constraint, self._nonzero = np.nonzero(
            (entry[:, None] == rows) & (self._variables[:, columns] >= 0)[stage]
        )
        first, second = (self._variables[:, each] for each in self._hessian_pattern)
        self._in_hessian = (first >= 0) & (second >= 0)
        softness = np.hstack([np.zeros((2, states)), data.compliance])[:, entry]
        self.structure = Structure(
            dimension=int(self._varies.sum()),
            equalities=int((side == _EQUAL).sum()),
            jacobian=(
                self._constraint,
                self._variables[stage[self._constraint], columns[self._nonzero]],
            ),
            hessian=(first[self._in_hessian], second[self._in_hessian]),
            compliance=softness[0],
            relaxed_compliance=softness[1],
        )

    def read_bounds(self) -> None:
        """A constraint is factor · (entry − bound)."""
        data, zeros = self._data, np.zeros_like(self._data.dynamics_multipliers)
        lower, upper = (np.hstack([zeros, each[1:]]) for each in (data.lower, data.upper))
        scales = np.append(np.ones(zeros.shape[1]), data.row_scales)[self.entry]
        below = self.side == _LOWER
        self._bounds = np.where(below, lower[self.stage, self.entry], upper[self.stage, self.entry])
        self._factors = np.where(below, -scales, scales)
        units = np.append(np.ones(zeros.shape[1]), data.input_units)
        self._units = np.broadcast_to(units, self._varies.shape)[self._varies]

    def stage_of_each_row(self) -> Indices:
        """Of the KKT matrix. Node 0's variables count with the first stage."""
        return np.concatenate([np.maximum(np.nonzero(self._varies)[0] - 1, 0), self.stage])

    def values(self, point: Array) -> tuple[float, Array]:
        data = self._data
        costs, entries = self._values(*self._given(point))
        start = point[0, : self._size], data.parameters[0, : self._used], data.constants
        cost = data.cost_scale[0] * (self._start_cost(*start)[0].sum() + costs.sum())
        return float(cost), self._factors * (entries[self.stage, self.entry] - self._bounds)

    def derivatives(
        self, point: Array, cost_weight: float, multipliers: Array
    ) -> tuple[Array, Array, Array]:
        data = self._data
        weights = np.zeros((data.stages, data.dynamics_multipliers.shape[1] + len(data.row_scales)))
        np.add.at(weights, (self.stage, self.entry), self._factors * multipliers)
        cost_weight *= data.cost_scale[0]
        gradient, jacobian, hessian = self._derivatives(*self._given(point), cost_weight, weights)
        varies = self._variables >= 0
        units, (first, second) = self._units, self.structure.hessian
        factors = self._factors[self._constraint] * units[self.structure.jacobian[1]]
        return (
            cost_weight * units * np.bincount(self._variables[varies], gradient[varies]),
            factors * jacobian[self.stage[self._constraint], self._nonzero],
            units[first] * units[second] * hessian[self._in_hessian],
        )

    def retract(self, point: Array, tangent: Array) -> Array:
        steps = np.zeros(self._varies.shape)
        steps[self._varies] = tangent * self._units
        return self._retract(point, steps)[0]

    def _given(self, point: Array) -> tuple[Array, ...]:
        (states, inputs), rows = np.hsplit(point, [self._size]), self._data.parameters
        own = rows[:, : self._used]
        stages = np.hstack([states[:-1], inputs[1:], states[1:]])
        return stages, own[:-1], own[1:], rows[:-1], rows[1:], self._data.constants


class _ByStage:
    """A `Factorisation` stage by stage. Ones on the diagonal bring all blocks to one size."""

    def __init__(self, rows: Indices, columns: Indices, stages: Indices) -> None:
        from flightstack.solver.sparse.block_ldl import BlockLdl  # imports SciPy

        sizes = np.bincount(stages)
        padded = np.append(stages, np.repeat(np.arange(len(sizes)), sizes.max() - sizes))
        spare = np.arange(len(stages), len(padded))
        blocks = np.argsort(padded, kind="stable").reshape(len(sizes), -1)
        self._blocks = BlockLdl(np.append(rows, spare), np.append(columns, spare), blocks)
        self._ones = np.ones(len(spare))

    def factorise(self, entries: Array, wary: bool) -> int | None:
        return self._blocks.factorise(np.append(entries, self._ones), wary)

    def solve(self, right_side: Array) -> Array:
        return self._blocks.solve(np.append(right_side, self._ones))[: len(right_side)]


class _Shifted:
    """A `Factorisation` that subtracts fixed numbers from the end of the diagonal."""

    def __init__(self, factorisation: Factorisation, shifts: Array) -> None:
        self._factorisation, self._shifts = factorisation, shifts

    def factorise(self, entries: Array, wary: bool) -> int | None:
        shifts = np.pad(self._shifts, (len(entries) - len(self._shifts), 0))
        return self._factorisation.factorise(entries - shifts, wary)

    def solve(self, right_side: Array) -> Array:
        return self._factorisation.solve(right_side)


class SparseStageSystem(SparseSystem):
    """Reads and writes `StageData` as `RiccatiSystem` does."""

    def __init__(self, model: StageModel, data: StageData, mumps: bool) -> None:
        self._data, self._stages, self._mumps = data, StageFunctions(model, data), mumps
        self._pose(self._binding_sides())

    def looks_valid(self) -> bool:
        return False  # there is no quick screen, so the caller checks in full

    @np.errstate(all="ignore")  # overflow and NaN end in a status
    def load(self, barrier: float, warm: bool) -> None:
        data, functions, sides = self._data, self._stages, self._binding_sides()
        if (sides != self._sides).any() or (data.compliance != self._posed_compliance).any():
            self._pose(sides)
        functions.read_bounds()
        lower, upper = data.limit_multipliers[1:].transpose(1, 0, 2)
        limits = np.stack([lower, upper, upper - lower], axis=1)[self._where]
        given = np.append(data.dynamics_multipliers, limits)
        point = np.hstack([data.states, np.vstack([data.inputs[0], data.inputs])])
        self.begin(point, given if warm else np.zeros_like(given), barrier)

    def store(self) -> None:
        data, (stage, side, column) = self._data, self._where
        states, inputs = np.hsplit(self.kept_point, [data.states.shape[1]])
        lower, upper = (each[1:, : inputs.shape[1]] for each in (data.lower, data.upper))
        data.states[:], data.inputs[:] = states, np.clip(inputs[1:], lower, upper)
        y, z = np.split(self.kept_multipliers, [data.dynamics_multipliers.size])
        data.dynamics_multipliers.flat[:] = y
        data.limit_multipliers.fill(0.0)
        data.limit_multipliers[stage + 1, np.where(side == _EQUAL, z > 0.0, side), column] = abs(z)

    def _binding_sides(self) -> NDArray[np.bool_]:
        lower, upper = self._data.lower[1:], self._data.upper[1:]
        equal = lower == upper
        return np.stack([(lower != -np.inf) & ~equal, (upper != np.inf) & ~equal, equal], axis=1)

    def _pose(self, sides: NDArray[np.bool_]) -> None:
        functions, defects = self._stages, self._data.dynamics_multipliers
        self._sides, self._posed_compliance = sides, self._data.compliance.copy()
        functions.select(sides)
        rows = functions.stage, functions.side, functions.entry - defects.shape[1]
        self._where = tuple(each[defects.size :] for each in rows)
        pattern = functions.structure.kkt_pattern()
        factorisation: Factorisation
        if self._mumps:
            from flightstack.solver.sparse.mumps_ldl import MumpsLdl  # imports SciPy

            factorisation = MumpsLdl(*pattern)
        else:
            factorisation = _ByStage(*pattern, functions.stage_of_each_row())
        hard = (functions.side == _EQUAL) & (functions.structure.compliance == 0.0)
        hard[: defects.size] = False
        super().__init__(functions, _Shifted(factorisation, EQUALITY_SHIFT * hard))
