"""Sparse LDLᵀ by MUMPS, the paper's linear solver. It needs the extra `mumps`."""

import importlib.util
import threading

import numpy as np
from scipy.sparse import coo_array

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.solver.sparse.system import Indices

# MUMPS numbers its controls and reports from 1.
_SPARE_WORKSPACE, _DETECT_NULL_PIVOTS = 14, 24  # ICNTL
_NEGATIVE_PIVOTS, _NULL_PIVOTS = 12, 28  # INFOG
_SINGULAR = (-6, -10)  # errors
# MUMPS keeps state in Fortran modules, which all its instances share. The lock is re-entrant, since
# the garbage collector may free one instance in the thread that works on another.
_IN_USE = threading.RLock()


def mumps_installed() -> bool:
    return importlib.util.find_spec("mumps") is not None


class MumpsLdl:
    """A `Factorisation`."""

    def __init__(self, rows: Indices, columns: Indices) -> None:
        try:
            import mumps
        except ImportError as error:
            cause = f"MUMPS needs the extra flightstack[mumps] ({error})"
            raise InputError(cause, key="backend") from error
        self._context, self._error = mumps.Context(), mumps.MUMPSError
        self._upper = np.minimum(rows, columns), np.maximum(rows, columns)

    def __del__(self) -> None:
        with _IN_USE:  # to free an instance is a call to MUMPS too
            if context := getattr(self, "_context", None):
                context.mumps_instance = None

    def factorise(self, entries: Array, wary: bool) -> int | None:
        with _IN_USE:
            return self._factorise(entries, wary)

    def solve(self, right_side: Array) -> Array:
        with _IN_USE:
            return self._context.solve(right_side)

    def _factorise(self, entries: Array, wary: bool) -> int | None:
        context = self._context
        context.set_matrix(coo_array((entries, self._upper)), symmetric=True)
        instance = context.mumps_instance
        # Delayed pivots outgrow the default of 20%. If this is too little as well, python-mumps
        # doubles it and tries again, so that a lack of room is never taken for wrong inertia.
        instance.icntl[_SPARE_WORKSPACE] = max(100, instance.icntl[_SPARE_WORKSPACE])
        instance.icntl[_DETECT_NULL_PIVOTS] = int(wary)
        try:
            context.factor(reuse_analysis=context.analyzed)
        except self._error as error:
            if error.error in _SINGULAR:
                return None
            raise
        return (
            None if wary and instance.infog[_NULL_PIVOTS] else int(instance.infog[_NEGATIVE_PIVOTS])
        )
