"""A general problem's functions, with their derivatives on the manifold."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.lie.manifold import Chart, Product
from flightstack.lie.symbolic import Expression
from flightstack.solver.sparse.interpreter import Interpreted, nonzeros
from flightstack.solver.sparse.system import Structure
from flightstack.solver.variables import Variable


class ProblemFunctions:
    """`Functions`. The variables' bounds follow the user's own inequalities."""

    def __init__(
        self,
        variables: Sequence[Variable],
        parameters: Expression,
        cost: Expression,
        equalities: Sequence[Expression],
        inequalities: Sequence[Expression],
    ) -> None:
        manifold = Product(variable.manifold for variable in variables)
        point = ca.vertcat(*(variable.symbol for variable in variables))
        bounds = [bound for variable in variables for bound in variable.bounds()]
        constraints = ca.densify(ca.vertcat(ca.SX(0, 1), *equalities, *inequalities, *bounds))
        for key, expression in (("cost", cost), ("constraint", constraints)):
            trial = ca.Function("trial", [point, parameters], [expression], {"allow_free": True})
            if trial.has_free():
                stranger = trial.get_free()[0]
                raise InputError(f"uses {stranger}, which this problem does not declare", key=key)

        chart = Chart(manifold, point)
        cost_weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("y", constraints.numel())
        gradient = ca.densify(cost_weight * chart.gradient(cost))
        jacobian = chart.jacobian(constraints)
        hessian = ca.triu(chart.hessian(cost_weight * cost + ca.dot(multipliers, constraints)))
        tangent = ca.SX.sym("tangent", manifold.dimension)
        self._values = Interpreted([point, parameters], [cost, constraints])
        self._derivatives = Interpreted(
            [point, parameters, cost_weight, multipliers], [gradient, jacobian, hessian]
        )
        self._retract = Interpreted([point, tangent], [manifold.retract(point, tangent)])

        self.parameters: Array = np.zeros(parameters.numel())
        relaxable = len(equalities) + len(inequalities)
        self.structure = Structure(
            dimension=manifold.dimension,
            equalities=len(equalities),
            jacobian=nonzeros(jacobian),
            hessian=nonzeros(hessian),
            compliance=np.zeros(constraints.numel()),
            relaxed_compliance=np.append(np.ones(relaxable), np.zeros(len(bounds))),
        )

    def values(self, point: Array) -> tuple[float, Array]:
        cost, constraints = self._values(point, self.parameters)
        return cost.item(), constraints[0]

    def derivatives(
        self, point: Array, cost_weight: float, multipliers: Array
    ) -> tuple[Array, Array, Array]:
        outputs = self._derivatives(point, self.parameters, cost_weight, multipliers)
        gradient, jacobian, hessian = (output[0] for output in outputs)
        return gradient, jacobian, hessian

    def retract(self, point: Array, tangent: Array) -> Array:
        return self._retract(point, tangent)[0][0]
