"""Chooses the back end of a stage-wise problem."""

from typing import Literal

from flightstack.solver.riccati.system import RiccatiSystem, kernel
from flightstack.solver.sparse.stage_functions import SparseStageSystem, StageFunctions
from flightstack.solver.stages import StageData, StageModel

StageBackend = Literal["riccati", "interpreted", "mumps"]


def stage_system(
    model: StageModel, data: StageData, backend: StageBackend
) -> RiccatiSystem | SparseStageSystem:
    """Without a compiler, "riccati" falls back to "interpreted"."""
    if backend == "riccati" and (library := kernel(model)) is not None:
        return RiccatiSystem(library, data)

    # These two import SciPy, which the compiled path does without.
    from flightstack.solver.sparse.block_ldl import BlockLdl
    from flightstack.solver.sparse.mumps_ldl import MumpsLdl

    functions = StageFunctions(model, data)
    pattern = functions.structure.kkt_pattern()
    if backend == "mumps":
        return SparseStageSystem(functions, MumpsLdl(*pattern), data)
    return SparseStageSystem(functions, BlockLdl(*pattern, functions.blocks), data)
