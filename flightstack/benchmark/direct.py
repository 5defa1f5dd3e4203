"""IPOPT and Fatrop on a set of stabilisation problems."""

import logging
from typing import Any

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.benchmark.contender import Attempt, Clock
from flightstack.benchmark.nonlinear import (
    LEAN,
    QUICK_BARRIER,
    Call,
    Plugin,
    compiled_program,
    solver_options,
)
from flightstack.benchmark.problems import Case, Noise, cold_start
from flightstack.benchmark.quaternion import INPUTS, STATES, QuaternionModel
from flightstack.dynamics import Trajectory

# The fastest options that a search found; with them each peer takes a fifth to a third less time
# than with its defaults, and reaches the same optima.
_FIRST_BARRIER = {"fatrop": 0.1, "ipopt": 0.01}
_WARM_OPTIONS: dict[str, dict[str, Any]] = {"fatrop": {}, "ipopt": {"warm_start_init_point": "yes"}}
# Up to here the whole horizon becomes straight-line code, which is fastest but slow to compile.
_EXPANDED_STEPS = 50
_LOG = logging.getLogger(__name__)


class DirectPeer:
    """The variables are x₀, u₀, x₁, …, x_N, the order in which Fatrop finds the stages."""

    def __init__(self, plugin: Plugin, model: QuaternionModel, clock: Clock) -> None:
        self.exact, self._clock = model.variational, clock
        self._plugin, self._model, steps = plugin, model, model.problems.steps
        if steps > _EXPANDED_STEPS:
            _LOG.warning(
                "Beyond %d steps %s loops over its stages' functions, which can double its time.",
                _EXPANDED_STEPS,
                plugin,
            )
        problem = transcribe(model)
        self._cost = ca.Function("cost", [problem["x"]], [problem["f"]])
        options = self._options({}) | {"expand": steps <= _EXPANDED_STEPS}
        library = compiled_program(plugin, problem, options)
        self._cold, self._warm = (
            Call(ca.nlpsol(plugin, plugin, library, self._options(extra)))
            for extra in ({}, _WARM_OPTIONS[plugin])
        )
        limit = model.problems.airframe.motor_force_max
        for call in (self._cold, self._warm):
            call.inputs["lbx"][:] = pack(np.full((steps + 1, STATES), -np.inf), 0.0)
            call.inputs["ubx"][:] = pack(np.full((steps + 1, STATES), np.inf), limit)

    def solve(self, case: Case, noise: Noise | None) -> Attempt:
        attempt = self._solve(self._cold, cold_start(self._model.problems, case))
        if noise is None or not attempt.converged:
            return attempt
        solved, warm = self._cold.outputs, self._warm.inputs
        warm["lam_g0"][:], warm["lam_x0"][:] = noise.dual(solved["lam_g"], solved["lam_x"])
        return self._solve(self._warm, noise.primal(self._model.guess(*unpack(solved["x"]))))

    def _solve(self, call: Call, guess: Trajectory) -> Attempt:
        states = self._model.states(guess)
        call.inputs["x0"][:] = pack(states, guess.inputs)
        # Equal bounds fix the start: IPOPT then drops those variables.
        call.inputs["lbx"][:STATES] = call.inputs["ubx"][:STATES] = states[0]
        converged, iterations, seconds = call.timed(self._clock)
        solution = call.outputs["x"]
        cost, forces = float(self._cost(solution)), unpack(solution)[1].copy()
        return Attempt(converged, iterations, seconds, cost, forces)

    def _options(self, extra: dict[str, Any]) -> dict[str, Any]:
        plugin, steps = self._plugin, self._model.problems.steps
        tuning = LEAN[plugin] | QUICK_BARRIER | {"mu_init": _FIRST_BARRIER[plugin]} | extra
        return solver_options(plugin, tuning, steps, STATES, INPUTS, [0] * (steps + 1))


def transcribe(model: QuaternionModel) -> dict[str, ca.MX]:
    state, following = ca.SX.sym("state", STATES), ca.SX.sym("following", STATES)
    forces = ca.SX.sym("forces", INPUTS)
    results = [
        model.defect(state, forces, following),
        model.state_cost(state) + model.input_cost(forces),
    ]
    stage = ca.Function("stage", [state, forces, following], results, {"cse": True})
    last = ca.Function("last", [state], [model.state_cost(state)])

    steps = model.problems.steps
    variables = ca.MX.sym("variables", steps * (STATES + INPUTS) + STATES)
    stages = ca.reshape(variables[:-STATES], STATES + INPUTS, steps)
    states = ca.horzcat(stages[:STATES, :], variables[-STATES:])
    defects, costs = stage.map(steps)(states[:, :-1], stages[STATES:, :], states[:, 1:])
    return {"x": variables, "f": ca.sum2(costs) + last(states[:, -1]), "g": ca.vec(defects)}


def pack(states: Array, forces: Array | float) -> Array:
    rows = np.zeros((len(states), STATES + INPUTS))
    rows[:, :STATES], rows[:-1, STATES:] = states, forces
    return rows.ravel()[:-INPUTS]


def unpack(variables: Array) -> tuple[Array, Array]:
    rows = np.append(variables, np.zeros(INPUTS)).reshape(-1, STATES + INPUTS)
    return rows[:, :STATES], rows[:-1, STATES:]
