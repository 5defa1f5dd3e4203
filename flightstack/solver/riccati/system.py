"""The compiled Riccati back end: a `NewtonSystem` whose methods are the C functions beside it."""

import ctypes
import logging
from collections.abc import Callable, Sequence
from ctypes import addressof, byref, c_char, c_int64, c_size_t, c_void_p, py_object
from typing import Any

import numpy as np

from flightstack.arrays import Array
from flightstack.solver.cache import CompilerError, load_generated
from flightstack.solver.riccati.kernel_source import generator_digest, kernel_source
from flightstack.solver.stages import StageData, StageModel
from flightstack.solver.system import Residuals

_LOG = logging.getLogger(__name__)

_SHARED = (
    "constants",
    "parameters",
    "lower",
    "upper",
    "compliance",
    "row_scales",
    "cost_scale",
    "input_units",
    "states",
    "inputs",
    "dynamics_multipliers",
    "limit_multipliers",
)
_INTERPRETER = (  # in the order of `python` in methods.c
    "PyLong_AsVoidPtr",
    "PyFloat_AsDouble",
    "PyFloat_FromDouble",
    "PyLong_FromLong",
    "PyType_GenericAlloc",
    "PyTuple_SetItem",
    "PyEval_SaveThread",
    "PyEval_RestoreThread",
)
_new_function = ctypes.PYFUNCTYPE(py_object, c_void_p, py_object, c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


class _Problem(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("hold_gil", "stages", "width", "columns")),
        *((name, c_int64) for name in ("use_count", "rotation_count")),
        *((name, c_void_p) for name in ("uses", "rotation_columns", *_SHARED, "memory")),
    )


loaded_kernels: dict[str, ctypes.CDLL | None] = {}  # by the model's digest


def kernel(model: StageModel) -> ctypes.CDLL | None:
    """The model's compiled kernel, or None, with a warning, if it cannot be compiled."""
    if model.digest not in loaded_kernels:
        try:
            digest = model.digest + generator_digest()
            library = load_generated("kernel", digest, lambda: kernel_source(model))
            table: list[Any] = [ctypes.cast(ctypes.pythonapi[it], c_void_p) for it in _INTERPRETER]
            table += map(id, (tuple, Residuals, np.ndarray, np.dtype(float)))
            table.append(object.__basicsize__)
            (c_void_p * len(table)).in_dll(library, "python")[:] = table
            library.workspace_bytes.restype, library.workspace.restype = c_size_t, c_void_p
        except CompilerError as error:
            _LOG.warning("The solver runs interpreted, far too slowly for real flight: %s", error)
            library = None
        loaded_kernels[model.digest] = library
    return loaded_kernels[model.digest]


class RiccatiSystem:
    """Works in place on `data`, whose arrays must not be replaced."""

    def __init__(self, library: ctypes.CDLL, data: StageData, hold_gil: bool) -> None:
        self._library, self._data = library, data  # C holds pointers into the data
        self._tables = [np.array(each, np.int64) for each in (data.uses, data.rotation_columns)]
        problem = _Problem(
            bool(hold_gil),
            data.stages,
            data.parameters.shape[1],
            len(data.row_scales),
            *map(len, self._tables),
            *(table.ctypes.data for table in self._tables),
            *(getattr(data, name).ctypes.data for name in _SHARED),
        )
        self._memory = np.zeros(library.workspace_bytes(byref(problem)), np.uint8)
        problem.memory = self._memory.ctypes.data
        work = library.workspace(byref(problem))

        def method(name: str) -> Callable[..., Any]:
            return _built_in(library, name, work)

        self.looks_valid = method("looks_valid")  # false if a rotation or a bound may be wrong
        self.load = method("load")  # (μ, warm): starts from the data, if warm with its multipliers
        self.store = method("store")  # writes the kept iterate back to the data
        self.restart, self.displace = method("restart"), method("displace")
        self.relent = method("relent")
        self.linearise, self.factorise = method("linearise"), method("factorise")
        self.direction, self.correction = method("direction"), method("correction")
        self.trial, self.accept, self.keep = method("trial"), method("accept"), method("keep")

    def copier(self, views: Sequence[Array]) -> Callable[..., int]:
        """A function that copies its arguments to these views of the data.

        It gives 0, and may have copied some, unless each is an array of floats in its view's shape.
        """
        table = np.zeros((len(views) + 1, 6), np.int64)
        for row, view in zip(table, views, strict=False):
            assert view[:1].flags.c_contiguous
            row[: 3 + view.ndim] = view.ctypes.data, view.ndim, view.strides[0], *view.shape
        self._tables.append(table)
        return _built_in(self._library, "copy", table.ctypes.data)


def _built_in(library: ctypes.CDLL, name: str, address: int) -> Callable[..., Any]:
    definition = addressof(c_char.in_dll(library, f"{name}_definition"))
    function: Callable[..., Any] = _new_function(definition, address, None)
    return function
