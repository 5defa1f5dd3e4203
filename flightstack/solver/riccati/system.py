"""The compiled Riccati back end: a `NewtonSystem` whose methods are the C functions beside it."""

import ctypes
import functools
import logging
import struct
from collections.abc import Callable
from ctypes import c_double, c_int, c_int64, c_size_t, c_void_p
from typing import Any

import numpy as np

from flightstack.solver.cache import CompilerError, load_library
from flightstack.solver.riccati.kernel_source import kernel_source
from flightstack.solver.stages import StageData, StageModel
from flightstack.solver.system import Direction, Merit, Residuals

_LOG = logging.getLogger(__name__)

_RESULTS = {
    "workspace_bytes": c_size_t,
    "workspace": c_void_p,
    "looks_valid": c_int,
    "factorise": c_int,
}
_PROCEDURES = (
    "load",
    "restart",
    "keep",
    "store",
    "linearise",
    "direction",
    "correction",
    "trial",
    "accept_trial",
)
_SHARED = (
    "constants",
    "parameters",
    "states",
    "inputs",
    "equality_multipliers",
    "inequality_multipliers",
)
_read_residuals = struct.Struct(f"{len(Residuals._fields)}d").unpack_from
_read_three = struct.Struct("3d").unpack_from
_record = tuple.__new__  # builds a named tuple in a third of the time of its constructor


class _Problem(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("stages", "rows")),
        *((name, c_void_p) for name in ("row", *_SHARED, "request", "report", "memory")),
    )


@functools.cache
def kernel(model: StageModel) -> ctypes.PyDLL | None:
    """The model's compiled kernel, or None, with a warning, if it cannot be compiled."""
    try:
        library = load_library(model.name, kernel_source(model))
    except CompilerError as error:
        _LOG.warning("The solver runs interpreted, far too slowly for real flight: %s", error)
        return None
    for name, result in (_RESULTS | dict.fromkeys(_PROCEDURES)).items():
        getattr(library, name).restype = result
    return library


class RiccatiSystem:
    """Works in place on `data`, whose arrays must not be replaced.

    Numbers pass through shared memory, since ctypes takes longer to convert them than to call.
    """

    def __init__(self, library: ctypes.PyDLL, data: StageData) -> None:
        self._data = data  # C holds pointers into it
        self._rows = np.array(
            [[row.kind, row.compliance, row.relaxed_compliance, *row.shape] for row in data.rows],
            float,
        )
        self._report = (c_double * len(Residuals._fields))()
        request = (c_double * 3)()
        self._request = memoryview(request).cast("B").cast("d")
        problem = _Problem(
            data.stages,
            len(data.rows),
            self._rows.ctypes.data,
            *(getattr(data, name).ctypes.data for name in _SHARED),
            ctypes.addressof(request),
            ctypes.addressof(self._report),
        )
        self._memory = np.zeros(library.workspace_bytes(ctypes.byref(problem)), np.uint8)
        problem.memory = self._memory.ctypes.data
        work = ctypes.byref(c_double.from_address(library.workspace(ctypes.byref(problem))))

        def bound(name: str) -> Callable[[], Any]:
            return functools.partial(getattr(library, name), work)

        self.keep = bound("keep")
        self.store = bound("store")  # writes the kept iterate back to the data
        self.looks_valid = bound("looks_valid")  # false if some matrix may not be a rotation
        self._load, self._restart = bound("load"), bound("restart")
        self._linearise, self._factorise = bound("linearise"), bound("factorise")
        self._direction, self._correction = bound("direction"), bound("correction")
        self._trial, self._accept = bound("trial"), bound("accept_trial")

    def load(self, barrier: float, warm: bool) -> None:
        """Start from the data's states and inputs and, if warm, from its multipliers."""
        self._request[0], self._request[1] = barrier, warm
        self._load()

    def restart(self, barrier: float, relaxed: bool) -> None:
        self._request[0], self._request[1] = barrier, relaxed
        self._restart()

    def linearise(self) -> Residuals:
        self._linearise()
        return _record(Residuals, _read_residuals(self._report))

    def factorise(self, barrier: float, primal_shift: float, dual_shift: float) -> int:
        self._request[0], self._request[1] = barrier, primal_shift
        return self._factorise()

    def direction(self, barrier: float) -> Direction:
        self._request[0] = barrier
        self._direction()
        return _read_three(self._report)

    def correction(self, barrier: float, length: float) -> Direction:
        self._request[0], self._request[1] = barrier, length
        self._correction()
        return _read_three(self._report)

    def trial(self, length: float) -> Merit:
        self._request[0] = length
        self._trial()
        return _read_three(self._report)

    def accept(self, length: float, multiplier_length: float, barrier: float) -> None:
        request = self._request
        request[0], request[1], request[2] = length, multiplier_length, barrier
        self._accept()
