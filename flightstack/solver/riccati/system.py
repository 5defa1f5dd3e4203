"""The compiled Riccati back end: a `NewtonSystem` whose methods are the C functions beside it."""

import ctypes
import functools
import logging
import struct
from collections.abc import Callable
from ctypes import byref, c_double, c_int, c_int64, c_size_t, c_void_p
from typing import Any

import numpy as np

from flightstack.solver.cache import CompilerError, load_generated
from flightstack.solver.riccati.kernel_source import generator_digest, kernel_source
from flightstack.solver.stages import StageData, StageModel
from flightstack.solver.system import Direction, Merit, Residuals

_LOG = logging.getLogger(__name__)

_SHARED = (
    "constants",
    "parameters",
    "lower",
    "upper",
    "compliance",
    "row_scales",
    "cost_scale",
    "states",
    "inputs",
    "dynamics_multipliers",
    "limit_multipliers",
)
_read_residuals = struct.Struct(f"{len(Residuals._fields)}d").unpack_from
_read_three = struct.Struct("3d").unpack_from
_record = tuple.__new__  # builds a named tuple in a third of the time of its constructor


class _Problem(ctypes.Structure):
    _fields_ = (
        *(
            (name, c_int64)
            for name in ("stages", "width", "columns", "use_count", "rotation_count")
        ),
        *((name, c_void_p) for name in ("uses", "rotation_columns", *_SHARED)),
        *((name, c_void_p) for name in ("request", "report", "memory")),
    )


loaded_kernels: dict[str, ctypes.CDLL | None] = {}  # by the model's digest


def kernel(model: StageModel) -> ctypes.CDLL | None:
    """The model's compiled kernel, or None, with a warning, if it cannot be compiled."""
    if model.digest not in loaded_kernels:
        try:
            digest = model.digest + generator_digest()
            library = load_generated("kernel", digest, lambda: kernel_source(model))
        except CompilerError as error:
            _LOG.warning("The solver runs interpreted, far too slowly for real flight: %s", error)
            library = None
        loaded_kernels[model.digest] = library
    return loaded_kernels[model.digest]


class RiccatiSystem:
    """Works in place on `data`, whose arrays must not be replaced.

    Numbers pass through shared memory, since ctypes takes longer to convert them than to call.
    """

    def __init__(self, library: ctypes.CDLL, data: StageData, hold_gil: bool) -> None:
        if hold_gil:
            library = ctypes.PyDLL(library._name, handle=library._handle)
        self._data = data  # C holds pointers into it
        self._tables = [np.array(each, np.int64) for each in (data.uses, data.rotation_columns)]
        self._report = (c_double * len(Residuals._fields))()
        request = (c_double * 3)()
        self._request = memoryview(request).cast("B").cast("d")
        problem = _Problem(
            data.stages,
            data.parameters.shape[1],
            len(data.row_scales),
            *map(len, self._tables),
            *(table.ctypes.data for table in self._tables),
            *(getattr(data, name).ctypes.data for name in _SHARED),
            ctypes.addressof(request),
            ctypes.addressof(self._report),
        )

        def call(name: str, result: Any, argument: object) -> Callable[[], Any]:
            function = library[name]
            function.restype = result
            return functools.partial(function, argument)

        self._memory = np.zeros(call("workspace_bytes", c_size_t, byref(problem))(), np.uint8)
        problem.memory = self._memory.ctypes.data
        work = byref(c_double.from_address(call("workspace", c_void_p, byref(problem))()))

        def bound(name: str, result: Any = None) -> Callable[[], Any]:
            return call(name, result, work)

        self.keep = bound("keep")
        self.store = bound("store")  # writes the kept iterate back to the data
        self.looks_valid = bound("looks_valid", c_int)  # false if a rotation may be none
        self._load, self._restart = bound("load"), bound("restart")
        self._linearise, self._factorise = bound("linearise"), bound("factorise", c_int)
        self._direction, self._correction = bound("direction"), bound("correction")
        self._trial, self._accept = bound("trial"), bound("accept_trial")
        self._displace = bound("displace")

    def load(self, barrier: float, warm: bool) -> None:
        """Start from the data's states and inputs and, if warm, from its multipliers."""
        self._request[0], self._request[1] = barrier, warm
        self._load()

    def restart(self, barrier: float, relaxed: bool) -> None:
        self._request[0], self._request[1] = barrier, relaxed
        self._restart()

    def displace(self, size: float, barrier: float) -> None:
        self._request[0], self._request[1] = size, barrier
        self._displace()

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
