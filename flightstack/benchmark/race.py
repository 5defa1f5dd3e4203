"""Runs the solvers in turn on the same problems."""

import gc
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from flightstack.benchmark.box_fddp import BoxFddpPeer
from flightstack.benchmark.contender import Attempt, Clock, Contender, UnavailableError
from flightstack.benchmark.direct import DirectPeer
from flightstack.benchmark.lieipm import LieIpm
from flightstack.benchmark.problems import Noise, ProblemSet
from flightstack.benchmark.quaternion import QuaternionModel
from flightstack.solver.cache import CompilerError

OURS = "lieipm"
# Each peer, and whether it gets the variational form rather than explicit Euler.
PEERS: dict[str, tuple[Callable[[QuaternionModel, Clock], Contender], bool]] = {
    "fatrop": (partial(DirectPeer, "fatrop"), False),
    "crocoddyl": (BoxFddpPeer, False),
    "ipopt_variational": (partial(DirectPeer, "ipopt"), True),
    "ipopt_euler": (partial(DirectPeer, "ipopt"), False),
}
# Cases in one solver's turn: few enough that all meet the same load on the machine, and enough
# that each mostly finds its own code and data in the CPU's caches, as it would alone.
_TURN = 10
_LOG = logging.getLogger(__name__)


def enter(
    problems: ProblemSet, peers: Iterable[str], clock: Clock = time.perf_counter
) -> dict[str, Contender]:
    """LieIPM, and those of the peers that can be run here."""
    contenders: dict[str, Contender] = {OURS: LieIpm(problems, clock)}
    for name in peers:
        _LOG.info("Setting up %s.", name)
        make, variational = PEERS[name]
        try:
            contenders[name] = make(QuaternionModel(problems, variational), clock)
        except (UnavailableError, CompilerError) as error:
            _LOG.warning("Leaving out %s: %s", name, error)
    return contenders


def race(
    problems: ProblemSet,
    contenders: Mapping[str, Contender],
    noise: float = 0.0,
    seed: int = 0,
    on_progress: Callable[[int], None] = lambda done: None,
) -> dict[str, list[Attempt]]:
    attempts: dict[str, list[Attempt]] = {name: [] for name in contenders}
    for contender in contenders.values():
        contender.solve(problems.cases[0], None)  # the first call loads code and allocates
    order = list(contenders)
    for first in range(0, len(problems.cases), _TURN):
        turn = problems.cases[first : first + _TURN]
        gc.disable()  # a collection would be charged to whichever solver it fell on
        try:
            for name in order:
                attempts[name] += [
                    contenders[name].solve(case, Noise(noise, (seed, index)) if noise else None)
                    for index, case in enumerate(turn, start=first)
                ]
        finally:
            gc.enable()
        order.append(order.pop(0))
        on_progress(first + len(turn))
    return attempts
