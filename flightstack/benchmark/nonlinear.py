"""IPOPT and Fatrop through CasADi, with compiled functions and no conversion of arguments."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import casadi as ca
import numpy as np

from flightstack.benchmark.contender import Clock
from flightstack.benchmark.native import compile_functions
from flightstack.benchmark.problems import MAX_ITERATIONS, TOLERANCE

Plugin = Literal["fatrop", "ipopt"]

# Each saves work in an iteration that these well-conditioned problems do not need.
LEAN: dict[Plugin, dict[str, Any]] = {
    "fatrop": {"linsol_it_ref": False, "linsol_increased_accuracy": False},
    "ipopt": {
        "min_refinement_steps": 0,
        "fast_step_computation": "yes",
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0,
    },
}
QUICK_BARRIER = {"barrier_tol_factor": 100.0, "mu_linear_decrease_factor": 0.05}


def solver_options(
    plugin: Plugin,
    tuning: Mapping[str, Any],
    steps: int,
    states: int,
    inputs: int,
    limits: Sequence[int],
) -> dict[str, Any]:
    """`tuning` holds the plugin's own options, and `limits` the number of each node's."""
    own = {"print_level": 0, "tol": TOLERANCE, "max_iter": MAX_ITERATIONS, **tuning}
    options: dict[str, Any] = {
        plugin: own | ({"sb": "yes"} if plugin == "ipopt" else {}),  # no banner
        "no_nlp_grad": plugin == "ipopt",  # Fatrop's interface gets the cost from it
        **dict.fromkeys(("calc_lam_p", "calc_lam_x"), False),
        **dict.fromkeys(("print_time", "show_eval_warnings", "inputs_check"), False),
    }
    if plugin == "fatrop":
        options |= {
            "structure_detection": "manual",
            "N": steps,
            "nx": [states] * (steps + 1),
            "nu": [inputs] * steps + [0],
            "ng": list(limits),
        }
    return options


def compiled_program(plugin: Plugin, program: Mapping[str, Any], options: dict[str, Any]) -> str:
    """The path of a library that holds all the functions that the plugin needs."""
    draft = ca.nlpsol(plugin, plugin, program, options)
    functions = [draft.oracle(), *(draft.get_function(name) for name in draft.get_function())]
    return str(compile_functions(plugin, functions)._name)


class Call:
    """A solver bound to arrays, which spares it the cost of an ordinary Python call."""

    def __init__(self, function: ca.Function) -> None:
        self._buffer, self._run = function.buffer()
        self.inputs = {name: np.zeros(function.nnz_in(name)) for name in function.name_in()}
        self.outputs = {name: np.zeros(function.nnz_out(name)) for name in function.name_out()}
        for index, array in enumerate(self.inputs.values()):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self.outputs.values()):
            self._buffer.set_res(index, array.data)

    def timed(self, clock: Clock) -> tuple[bool, int, float]:
        """Solve. Gives whether it converged, its iterations and its seconds."""
        start = clock()
        self._run()
        seconds = clock() - start
        statistics = self._buffer.stats()
        converged = statistics["return_status"] in (0, "Solve_Succeeded")
        return converged, statistics["iter_count"], seconds
