"""IPOPT and Fatrop on any `StageProblem` whose rigid body is posed in quaternions.

A peer's problem comes of the same code as LieIPM's, with `VariationalMotion` or `EulerMotion` in
the place of `BodyMotion`. Its states are then all vectors, and its data is built in.
"""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.benchmark.contender import Attempt, Clock
from flightstack.benchmark.nonlinear import Call, Plugin, compiled_program, solver_options
from flightstack.benchmark.quaternion import continuous_quaternions, product
from flightstack.lie.symbolic import Expression
from flightstack.solver import Options, StageProblem
from flightstack.solver.stagewise.declarations import entries, next_entries, selected


class VariationalMotion:
    """`BodyMotion`'s equations, in the states (q, p, ω, v) with F = exp(h ω)."""

    def __init__(self, problem: StageProblem, step: Expression) -> None:
        self._problem, self.step = problem, ca.SX(step)
        self._quaternion = problem.state("quaternion", 4)
        self.position = problem.state("position", 3)
        self.rates, self.velocity = problem.state("rates", 3), problem.state("velocity", 3)
        generator = ca.skew(self._quaternion[1:])
        self.rotation = ca.SX.eye(3) + 2 * (self._quaternion[0] * generator + generator @ generator)

    def integrate(
        self,
        mass: float,
        inertia: ArrayLike,
        torque: Expression,
        force: tuple[Expression, ...],
        acceleration: Expression = 0.0,
        gravity: float = 9.81,
    ) -> None:
        problem = self._problem
        pushed = problem.next(self.rotation) @ ca.vertcat(*force) / mass
        problem.dynamics(self.position, self.position + self.step * self.velocity)
        change = pushed + acceleration - ca.DM([0.0, 0.0, gravity])
        problem.dynamics(self.velocity, self.velocity + self._mean_step() * change)
        self._turn(ca.DM(inertia), torque)

    def _mean_step(self) -> Expression:
        return 0.5 * (self.step + self._problem.next(self.step))

    def _turn(self, inertia: Expression, torque: Expression) -> None:
        # The step's quaternion is (cosine, h/2 · sine · ω). Both series are good to 1e-8 at 90°.
        square, cosine, sine = ca.sumsqr(0.5 * self.step * self.rates), 1, 1
        for order in (10, 8, 6, 4, 2):
            cosine = 1 - square * cosine / (order * (order - 1))
            sine = 1 - square * sine / (order * (order + 1))
        vector = 0.5 * self.step * sine * self.rates
        self._problem.dynamics(self._quaternion, product(self._quaternion, cosine, vector))
        momentum = inertia * sine * self.rates
        after = self._problem.next(cosine * momentum + ca.cross(vector, momentum))
        before = cosine * momentum - ca.cross(vector, momentum)
        residual = (after - before - self._mean_step() * torque) / inertia
        self._problem.dynamics(self.rates, residual=residual)


class EulerMotion(VariationalMotion):
    """Explicit Euler, once `StagePeer` has put each state in the place of its next value."""

    def _mean_step(self) -> Expression:
        return self.step

    def _turn(self, inertia: Expression, torque: Expression) -> None:
        quaternion, rates, step = self._quaternion, self.rates, self.step
        self._problem.dynamics(
            quaternion, quaternion + product(quaternion, 0.0, 0.5 * step * rates)
        )
        spin = (torque - ca.cross(rates, inertia * rates)) / inertia
        self._problem.dynamics(rates, rates + step * spin)


class StagePeer:
    """The variables are x₀, u₀, x₁, …, x_N. Fatrop needs `explicit` dynamics."""

    def __init__(
        self,
        problem: StageProblem,
        steps: int,
        start: Mapping[str, ArrayLike],
        guess: Mapping[str, ArrayLike],
        explicit: bool,
    ) -> None:
        self._declared, self._steps = problem.declared, steps
        # An interpreted solve of no iterations lays out the same guess and bounds as LieIPM has.
        self._data = solver = problem.solver(steps, "interpreted")
        first = {"rotation": np.eye(3), **start}
        solver.solve(_in_quaternions(first), _in_quaternions(guess), Options(max_iterations=0))
        self._states = ca.SX.sym("states", solver.data.states.shape[1], steps + 1)
        self._inputs = ca.SX.sym("inputs", solver.data.inputs.shape[1], steps)

        defect = self._defect(explicit)
        rows, lower, upper, self._counts = [], [], [], []
        for node in range(steps + 1):
            if node < steps:
                rows.append(self._at(defect, node))
                lower.append(np.zeros(defect.numel()))
                upper.append(lower[-1])
            limits = self._limits(node)
            self._counts.append(sum(len(low) for _, low, _ in limits))
            for values, low, high in limits:
                rows.append(values)
                lower.append(low)
                upper.append(high)
        cost = sum(
            self._at(term, node)
            for term, at in self._declared.costs
            for node in np.flatnonzero(selected(at, self._nodes(term), "cost")).tolist()
        )
        stages = ca.vertcat(self._states[:, :-1], self._inputs)
        cost, constraints = ca.cse([cost, ca.vertcat(*rows)])
        variables = ca.vertcat(ca.vec(stages), self._states[:, -1])
        self._program = {"x": variables, "f": cost, "g": constraints}
        self._arguments = self._variable_arguments()
        self._arguments |= {"lbg": np.concatenate(lower), "ubg": np.concatenate(upper)}

    def solvers(
        self, plugin: Plugin, tunings: list[dict[str, Any]], compiled: bool = True
    ) -> list[Call]:
        """One for each set of the plugin's own options."""
        steps, sizes = self._steps, (self._states.size1(), self._inputs.size1())
        options = [solver_options(plugin, each, steps, *sizes, self._counts) for each in tunings]
        program = compiled_program(plugin, self._program, options[0]) if compiled else self._program
        calls = [Call(ca.nlpsol(plugin, plugin, program, each)) for each in options]
        for call in calls:
            for name, values in self._arguments.items():
                call.inputs[name][:] = values
        return calls

    def solve(self, call: Call, clock: Clock) -> Attempt:
        converged, iterations, seconds = call.timed(clock)
        solution, states = call.outputs["x"], self._states.size1()
        cost = float(ca.Function("cost", [self._program["x"]], [self._program["f"]])(solution))
        inputs = solution[:-states].reshape(self._steps, -1)[:, states:]
        return Attempt(converged, iterations, seconds, cost, inputs.copy())

    def _defect(self, explicit: bool) -> Expression:
        states, parts = self._declared.states, []
        for name, state in states.items():
            value, implicit = self._declared.dynamics[name]
            if explicit:
                value = ca.substitute(
                    value, next_entries(states.values()), entries(states.values())
                )
            parts.append(value if implicit else state.then - value)
        return ca.vertcat(*parts)

    def _nodes(self, expression: Expression) -> int:
        return self._steps + 1 - self._declared.spans_a_step(expression)

    def _limits(self, node: int) -> list[tuple[Expression, Array, Array]]:
        limits = []
        for name, constraint in self._declared.constraints.items():
            expression, nodes = constraint.expression, self._nodes(constraint.expression)
            if constraint.compliance.any():
                raise NotImplementedError("the peers take no soft constraints")
            if node >= nodes or (node == 0 and nodes > self._steps):
                continue
            copies = [expression]
            for table in self._declared.tables_in(expression):
                symbols, rows = self._declared.tables[table].now, self._data.parameters[table][node]
                copies = [ca.substitute(expression, symbols, ca.DM(row)) for row in rows]
            low, high = self._data.lower[name][node].ravel(), self._data.upper[name][node].ravel()
            if binds := np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist():
                limits.append((self._at(ca.vertcat(*copies)[binds], node), low[binds], high[binds]))
        return limits

    def _at(self, expression: Expression, node: int) -> Expression:
        declared, data, later = self._declared, self._data.data, min(node + 1, self._steps)
        states, parameters = declared.states.values(), declared.parameters.values()
        width = entries(parameters).numel()
        pairs = (
            (entries(states), self._states[:, node]),
            (next_entries(states), self._states[:, later]),
            (entries(declared.inputs.values()), self._inputs[:, later - 1]),
            (entries(parameters), ca.DM(data.parameters[node, :width])),
            (next_entries(parameters), ca.DM(data.parameters[later, :width])),
            (entries(declared.constants.values()), ca.DM(data.constants)),
        )
        return ca.substitute(expression, *(ca.vertcat(*side) for side in zip(*pairs, strict=True)))

    def _variable_arguments(self) -> dict[str, Array]:
        """Equal bounds fix the start."""
        declared, data = self._declared, self._data.data
        given = np.concatenate([[not it.free] * it.field.size for it in declared.states.values()])

        def packed(states: Array, inputs: Array) -> Array:
            return np.append(np.hstack([states[:-1], inputs]), states[-1])

        arguments = {"x0": packed(data.states, data.inputs)}
        for key, bounds in (("lbx", self._data.lower), ("ubx", self._data.upper)):
            states, inputs = (
                np.hstack([bounds[name] for name in names])
                for names in (declared.states, declared.inputs)
            )
            states[0, given] = data.states[0, given]
            arguments[key] = packed(states, inputs)
        return arguments


def _in_quaternions(values: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
    converted = dict(values)
    if "rotation" in converted:
        rotations = np.asarray(converted.pop("rotation"), float)
        quaternions = continuous_quaternions(rotations.reshape(-1, 3, 3))
        converted["quaternion"] = quaternions.reshape(*rotations.shape[:-2], 4)
    return converted
