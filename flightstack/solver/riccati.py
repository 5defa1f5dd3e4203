"""The compiled Riccati back end: a `NewtonSystem` whose methods are the C functions beside it."""

import ctypes
import functools
import logging
import struct
from ctypes import c_double, c_int, c_int64, c_size_t, c_void_p

import numpy as np

from flightstack.solver.cache import CompilerError, load_library
from flightstack.solver.kernel_source import kernel_source
from flightstack.solver.stages import StageData, StageModel
from flightstack.solver.system import Direction, Merit, Residuals

_LOG = logging.getLogger(__name__)

# The result, and the arguments after the first pointer.
_SIGNATURES = {
    "workspace_bytes": (c_size_t, ()),
    "workspace": (c_void_p, ()),
    "looks_valid": (c_int, ()),
    "load": (None, (c_double, c_int)),
    "restart": (None, (c_double, c_int)),
    "keep": (None, ()),
    "store": (None, ()),
    "linearise": (None, ()),
    "factorise": (c_int, (c_double, c_double)),
    "direction": (None, (c_double,)),
    "correction": (None, (c_double, c_double)),
    "trial": (None, (c_double,)),
    "accept_trial": (None, (c_double, c_double, c_double)),
}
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
        *((name, c_void_p) for name in ("row", *_SHARED, "report", "memory")),
    )


@functools.cache
def kernel(model: StageModel) -> ctypes.PyDLL | None:
    """The model's compiled kernel, or None, with a warning, if it cannot be compiled."""
    try:
        library = load_library(model.name, kernel_source(model))
    except CompilerError as error:
        _LOG.warning("The solver runs interpreted, far too slowly for real flight: %s", error)
        return None
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, (c_void_p, *arguments)
    return library


class RiccatiSystem:
    """Works in place on `data`, whose arrays must not be replaced."""

    def __init__(self, library: ctypes.PyDLL, data: StageData) -> None:
        self._library, self._data = library, data
        self._rows = np.array(
            [[row.kind, row.compliance, row.relaxed_compliance, *row.shape] for row in data.rows],
            float,
        )
        self._report = (c_double * len(Residuals._fields))()
        problem = _Problem(
            data.stages,
            len(data.rows),
            self._rows.ctypes.data,
            *(getattr(data, name).ctypes.data for name in _SHARED),
            ctypes.addressof(self._report),
        )
        self._memory = np.zeros(library.workspace_bytes(ctypes.byref(problem)), np.uint8)
        problem.memory = self._memory.ctypes.data
        self._work = c_void_p(library.workspace(ctypes.byref(problem)))
        self.factorise = functools.partial(library.factorise, self._work)
        self.restart = functools.partial(library.restart, self._work)
        self.keep = functools.partial(library.keep, self._work)
        self.accept = functools.partial(library.accept_trial, self._work)

    def looks_valid(self) -> bool:
        """False if a state or a reference may hold a matrix that is not a rotation."""
        return bool(self._library.looks_valid(self._work))

    def load(self, barrier: float, warm: bool) -> None:
        """Start from the data's states and inputs and, if warm, from its multipliers."""
        self._library.load(self._work, barrier, warm)

    def store(self) -> None:
        """Write the kept iterate back to the data."""
        self._library.store(self._work)

    def linearise(self) -> Residuals:
        self._library.linearise(self._work)
        return _record(Residuals, _read_residuals(self._report))

    def direction(self, barrier: float) -> Direction:
        self._library.direction(self._work, barrier)
        return _record(Direction, _read_three(self._report))

    def correction(self, barrier: float, length: float) -> Direction:
        self._library.correction(self._work, barrier, length)
        return _record(Direction, _read_three(self._report))

    def trial(self, length: float) -> Merit:
        self._library.trial(self._work, length)
        return _record(Merit, _read_three(self._report))
