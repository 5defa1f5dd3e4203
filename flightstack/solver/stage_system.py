"""Chooses the back end of a stage-wise problem."""

from typing import Literal, get_args

from flightstack.errors import InputError
from flightstack.solver.riccati.system import RiccatiSystem, kernel
from flightstack.solver.sparse.stage_functions import SparseStageSystem
from flightstack.solver.stages import StageData, StageModel

StageBackend = Literal["riccati", "interpreted", "mumps"]


def stage_system(
    model: StageModel, data: StageData, backend: StageBackend, hold_gil: bool
) -> RiccatiSystem | SparseStageSystem:
    """Without a compiler, "riccati" falls back to "interpreted"."""
    if backend not in get_args(StageBackend):
        raise InputError(f"must be one of {', '.join(get_args(StageBackend))}", key="backend")
    if backend == "riccati" and (library := kernel(model)) is not None:
        return RiccatiSystem(library, data, hold_gil)
    return SparseStageSystem(model, data, mumps=backend == "mumps")
