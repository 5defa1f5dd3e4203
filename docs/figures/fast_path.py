"""The fast path's six examples against Fatrop and IPOPT, all with compiled functions.

The first run compiles the peers' functions, for some minutes. `--quick` takes one example, leaves
the peers interpreted, and so only shows that the script runs.
"""

import argparse
import importlib.util
import itertools
import os
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

from flightstack.benchmark.builds import build_note
from flightstack.benchmark.nonlinear import LEAN, QUICK_BARRIER
from flightstack.benchmark.stage_peer import EulerMotion, StagePeer, VariationalMotion
from flightstack.formatting import table
from flightstack.solver import Options

EXAMPLES = sorted((Path(__file__).parents[1] / "examples" / "fast_path").glob("*.py"))
MOTIONS = {"fatrop": EulerMotion, "ipopt": VariationalMotion}
TURN = 5  # solves in one solver's turn


def load(path):
    specification = importlib.util.spec_from_file_location(path.stem, path)
    example = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(example)
    return example


def peer_of(example, plugin):
    with mock.patch.object(example, "BodyMotion", MOTIONS[plugin]):
        problem, start, guess = example.build()
    return StagePeer(problem, example.STEPS, start, guess, explicit=plugin == "fatrop")


def quickest(peer, plugin, quick):
    """The peer with the best of twelve sets of options for this very problem."""
    choices = itertools.product((LEAN[plugin], {}), (QUICK_BARRIER, {}), (0.1, 0.01, 1.0))
    tunings = [lean | barrier | {"mu_init": first} for lean, barrier, first in choices]
    calls = peer.solvers(plugin, tunings[:1] if quick else tunings, compiled=not quick)

    def seconds(call):
        runs = [call.timed(time.perf_counter) for _ in range(3)]
        return min(seconds if converged else np.inf for converged, _, seconds in runs)

    return min(calls, key=seconds)


def measure(path, rounds, quick):
    example = load(path)
    problem, start, guess = example.build()
    started = time.perf_counter()
    solver = problem.solver(example.STEPS)
    set_up = time.perf_counter() - started
    peers = {plugin: peer_of(example, plugin) for plugin in MOTIONS}
    calls = {plugin: quickest(peer, plugin, quick) for plugin, peer in peers.items()}

    def ours(clock, options=Options()):  # noqa: B008
        started = clock()
        solution = solver.solve(start, guess, options)
        return solution.converged, solution.iterations, clock() - started

    timers = {"lieipm": ours} | {plugin: call.timed for plugin, call in calls.items()}
    runs = {name: [] for name in timers}
    for _, (name, timed) in itertools.product(range(rounds), timers.items()):
        runs[name] += [timed(time.perf_counter) for _ in range(TURN)]
    assert all(converged for each in runs.values() for converged, _, _ in each), path.stem
    median = {name: np.median([seconds for *_, seconds in each]) for name, each in runs.items()}
    optimum = peers["ipopt"].solve(calls["ipopt"], time.perf_counter).cost
    return [
        path.stem,
        f"{set_up:.1f}",
        " / ".join(str(each[0][1]) for each in runs.values()),
        f"{1e3 * median['lieipm']:.2f}",
        *(f"{median[plugin] / median['lieipm']:.1f}" for plugin in peers),
        f"{solver.solve(start, guess).cost / optimum - 1.0:+.0e}",
    ]


def first_compile(path):
    example = load(path)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, FLIGHTSTACK_CACHE=folder),
    ):
        started = time.perf_counter()
        assert example.build()[0].solver(example.STEPS).compiled
        return time.perf_counter() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the examples to run (default: all)")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--compile", action="store_true", help="time the first compile instead")
    arguments = parser.parse_args()
    names = arguments.names or (["gate"] if arguments.quick else [path.stem for path in EXAMPLES])
    paths = [path for path in EXAMPLES if path.stem in names]
    if arguments.compile:
        for path in paths:
            print(f"{path.stem}: {first_compile(path):.1f} s", flush=True)
    else:
        head = ["example", "set-up s", "iterations: ours / Fatrop / IPOPT", "ours ms"]
        head += ["Fatrop ×", "IPOPT ×", "cost above IPOPT's"]
        rows = [measure(path, 1 if arguments.quick else 15, arguments.quick) for path in paths]
        print(table([head, *rows]))
        print(f"\nFatrop solves an explicit Euler form. {build_note('fatrop')}")
