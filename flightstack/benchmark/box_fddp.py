"""Crocoddyl's box FDDP on the explicit Euler form, the paper's fastest peer, wholly in C++."""

import ctypes
import os
import sys
import weakref
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.benchmark.contender import Attempt, Clock, UnavailableError
from flightstack.benchmark.native import compile_cpp, compile_functions
from flightstack.benchmark.problems import MAX_ITERATIONS, TOLERANCE, Case, Noise, cold_start
from flightstack.benchmark.quaternion import INPUTS, STATES, QuaternionModel
from flightstack.dynamics import Trajectory

_REGULARISATION = 3.0  # at the start; a quarter fewer iterations than with the default, 1e-9
_POINTER, _DOUBLE, _INT = ctypes.c_void_p, ctypes.c_double, ctypes.c_int


class BoxFddpPeer:
    """It stops by its own default rule, an expected gain below 5e-5, as in the paper."""

    exact = False

    def __init__(self, model: QuaternionModel, clock: Clock) -> None:
        self._model, self._clock, self._library = model, clock, _load_driver()
        functions = _stage_functions(model)
        self._stage = compile_functions("crocoddyl-model", functions)
        airframe = model.problems.airframe
        self._handle = self._library.create(
            *(self._stage[function.name()] for function in functions),
            airframe.hover_force,
            airframe.motor_force_max,
            model.problems.steps,
        )
        weakref.finalize(self, self._library.destroy, self._handle)

    def solve(self, case: Case, noise: Noise | None) -> Attempt:
        guess = cold_start(self._model.problems, case)
        if noise is not None:
            attempt, states = self._solve(guess, time_model=False)
            if attempt.converged:
                guess = noise.primal(self._model.guess(states, attempt.forces))
        # Timing the model slows the solve, so the whole call is timed in a run of its own.
        whole, _ = self._solve(guess, time_model=False)
        split, _ = self._solve(guess, time_model=True)
        share = (split.solver_seconds or 0.0) / split.seconds
        return replace(whole, solver_seconds=share * whole.seconds)

    def _solve(self, guess: Trajectory, *, time_model: bool) -> tuple[Attempt, Array]:
        limit = self._model.problems.airframe.motor_force_max
        states, forces = self._model.states(guess), np.clip(guess.inputs, 0.0, limit)
        figures = np.array([0.0, np.nan, np.nan, 1.0])
        arguments = [self._handle, states.ctypes.data, forces.ctypes.data, MAX_ITERATIONS]
        arguments += [_REGULARISATION, time_model, figures.ctypes.data]
        start = self._clock()
        stopped = self._library.solve(*arguments)
        seconds = self._clock() - start
        iterations, cost, defect, share = figures.tolist()
        converged = bool(stopped) and defect < TOLERANCE
        return Attempt(converged, int(iterations), seconds, cost, forces, share * seconds), states


def eigen_extensions() -> str:
    """The vector instructions that Crocoddyl's linear algebra uses, in Eigen's words."""
    return str(_load_driver().extensions().decode())


def _installation() -> tuple[Path, list[str]]:
    """Where Crocoddyl's `include` and `lib` are, and the flags that its library was built with."""
    header = Path("include", "crocoddyl")
    if chosen := os.environ.get("CROCODDYL_PREFIX"):
        if not (chosen / header).is_dir():
            raise UnavailableError(f"CROCODDYL_PREFIX has no {header}")
        return Path(chosen).absolute(), []  # $CXX brings them
    try:
        package = import_module("crocoddyl")  # which also loads the libraries that it needs
    except ImportError:
        raise UnavailableError("install it with the extra: flightstack[crocoddyl]") from None
    for prefix in Path(str(package.__file__)).parents:
        if (prefix / header).is_dir():
            return prefix, ["-DCROCODDYL_WITH_MULTITHREADING", "-DCROCODDYL_WITH_NTHREADS=1"]
    raise UnavailableError("its C++ headers are not installed beside it")


def _load_driver() -> ctypes.CDLL:
    # No -march here: Eigen must align its arrays as it does inside Crocoddyl's own library.
    prefix, flags = _installation()
    flags += ["-DNDEBUG", f"-I{prefix / 'include'}"]
    flags += [f"-I{Path(ca.__file__).parent / 'include' / 'eigen3'}"]
    flags += [f"-L{prefix / 'lib'}", f"-Wl,-rpath,{prefix / 'lib'}"]
    flags += ["-Wl,--no-as-needed", "-lcrocoddyl"] if sys.platform == "linux" else ["-lcrocoddyl"]
    source = Path(__file__).with_suffix(".cpp").read_text(encoding="utf-8")
    sizes = [path.stat().st_size for path in sorted(prefix.glob("lib/libcrocoddyl*"))]
    source += f"// For a library of {sizes} bytes; another build needs another driver.\n"
    library = compile_cpp("crocoddyl-driver", source, flags)
    library.extensions.restype = ctypes.c_char_p
    library.create.restype = _POINTER
    library.create.argtypes = [_POINTER] * 3 + [_DOUBLE, _DOUBLE, _INT]
    library.destroy.argtypes = [_POINTER]
    library.solve.argtypes = [_POINTER] * 3 + [_INT, _DOUBLE, _INT, _POINTER]
    return library


def _stage_functions(model: QuaternionModel) -> list[ca.Function]:
    variables = state, forces = [ca.SX.sym("state", STATES), ca.SX.sym("forces", INPUTS)]
    following = model.euler_step(state, forces)
    cost = model.state_cost(state) + model.input_cost(forces)
    results = {
        "values": [following, cost],
        "slopes": [ca.jacobian(of, by) for of in (following, cost) for by in variables],
        "curvatures": [ca.hessian(cost, by)[0] for by in variables],
    }
    return [
        ca.Function(name, variables, [ca.densify(each) for each in outputs], {"cse": True})
        for name, outputs in results.items()
    ]
