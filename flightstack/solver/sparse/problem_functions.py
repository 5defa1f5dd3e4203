"""A general problem's functions as the user wrote them, with their derivatives on the manifold."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.lie.manifold import Manifold
from flightstack.lie.symbolic import Expression
from flightstack.solver.sparse.interpreter import Interpreted, nonzeros
from flightstack.solver.sparse.system import Indices
from flightstack.solver.variables import Pose, Rotation, Variable, Vector


class ProblemFunctions:
    """Of a flat point that holds the variables in order. Equalities come before inequalities."""

    def __init__(
        self,
        variables: Sequence[Variable],
        parameters: Expression,
        cost: Expression,
        equalities: Sequence[Expression],
        inequalities: Sequence[Expression],
    ) -> None:
        point = ca.vertcat(*(variable.symbol for variable in variables))
        constraints = ca.densify(ca.vertcat(ca.SX(0, 1), *equalities, *inequalities))
        try:
            self._values = Interpreted([point, parameters], [cost, constraints], simplify=False)
        except RuntimeError:
            _refuse_strangers([point, parameters], cost=cost, constraint=constraints)
            raise
        self.equalities, self.constraints = len(equalities), constraints.numel()
        self.parameters: Array = np.zeros(parameters.numel())

        self.vector_entries, self.vector_tangents = _places(variables, Vector)
        self.dimension = sum(variable.manifold.dimension for variable in variables)
        self._groups = []
        # A vector is its own coordinate. An element X of a group becomes X (I + ξ + ξ²/2).
        coordinates, nearby = ca.SX.sym("tangent", self.dimension), ca.SX(point)
        tangent = ca.SX(coordinates)
        coordinates[self.vector_tangents.tolist(), 0] = point[self.vector_entries.tolist(), 0]
        for kind in (Rotation, Pose):
            if members := [variable for variable in variables if isinstance(variable, kind)]:
                entries, tangents = _places(variables, kind)
                expand, retract = _moves(members[0].manifold, len(members))
                own = point[entries.tolist()], tangent[tangents.tolist()]
                columns = (ca.reshape(part, -1, len(members)) for part in own)
                nearby[entries.tolist()] = ca.vec(expand(*columns))
                self._groups.append((entries, tangents, retract, len(members)))
        if self._groups:
            cost, constraints = ca.substitute([cost, constraints], [point], [nearby])

        # ξ = 0 is passed as a number, and common subexpressions stay: to simplify either way
        # takes longer than a whole solve.
        cost_weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("y", self.constraints)
        gradient = ca.densify(cost_weight * ca.gradient(cost, coordinates))
        jacobian = ca.jacobian(constraints, coordinates)
        lagrangian = cost_weight * cost + ca.dot(multipliers, constraints)
        hessian = ca.triu(ca.hessian(lagrangian, coordinates)[0])
        self._derivatives = Interpreted(
            [point, tangent, parameters, cost_weight, multipliers],
            [gradient, jacobian, hessian],
            simplify=False,
        )
        self.jacobian, self.hessian = nonzeros(jacobian), nonzeros(hessian)

    def values(self, point: Array) -> tuple[float, Array]:
        cost, constraints = self._values(point, self.parameters)
        return cost.item(), constraints[0]

    def derivatives(
        self, point: Array, cost_weight: float, multipliers: Array | float
    ) -> tuple[Array, Array, Array]:
        outputs = self._derivatives(point, 0.0, self.parameters, cost_weight, multipliers)
        gradient, jacobian, hessian = (output[0] for output in outputs)
        return gradient, jacobian, hessian

    def retract(self, point: Array, tangent: Array) -> Array:
        moved = point.copy()
        moved[self.vector_entries] += tangent[self.vector_tangents]
        for entries, tangents, retract, count in self._groups:
            rows = point[entries].reshape(count, -1), tangent[tangents].reshape(count, -1)
            moved[entries] = retract(*rows)[0].ravel()
        return moved


def _places(variables: Sequence[Variable], kind: type[Variable]) -> tuple[Indices, Indices]:
    """Where the variables of one kind lie in a point, and in a tangent."""
    wanted = [isinstance(variable, kind) for variable in variables]
    sizes = [variable.manifold.size for variable in variables]
    dimensions = [variable.manifold.dimension for variable in variables]
    return np.flatnonzero(np.repeat(wanted, sizes)), np.flatnonzero(np.repeat(wanted, dimensions))


def _moves(group: Manifold, count: int) -> tuple[ca.Function, Interpreted]:
    """`expand` and `retract`, for `count` elements at once."""
    point, tangent = ca.SX.sym("point", group.size), ca.SX.sym("tangent", group.dimension)
    expand = ca.Function("expand", [point, tangent], [group.expand(point, tangent)]).map(count)
    return expand, Interpreted([point, tangent], [group.retract(point, tangent)], count)


def _refuse_strangers(known: Sequence[Expression], **expressions: Expression) -> None:
    for key, expression in expressions.items():
        trial = ca.Function("trial", known, [expression], {"allow_free": True})
        if trial.has_free():
            cause = f"uses {trial.get_free()[0]}, which this problem does not declare"
            raise InputError(cause, key=key) from None
