"""Benchmark the solver on stabilisation problems, alone or beside its peers."""

import argparse
import os
import time
from pathlib import Path

from flightstack.cli.options import add_seed_option, whole_number
from flightstack.errors import InputError

_PEERS = ("fatrop", "crocoddyl", "ipopt_variational", "ipopt_euler")
_SAMPLED_CASES = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "set", nargs="?", type=Path, metavar="SET.json", help="the problems (default: sampled)"
    )
    parser.add_argument(
        "--cases",
        type=whole_number,
        metavar="N",
        help=f"solve the set's first N, or sample N (default: all, or {_SAMPLED_CASES})",
    )
    parser.add_argument(
        "--noise",
        type=float,
        default=0.0,
        metavar="S",
        help="start from the solution with Gaussian noise of this deviation (default: cold)",
    )
    parser.add_argument("--peers", action="store_true", help="also run every peer")
    parser.add_argument(
        "--peer", action="append", default=[], choices=_PEERS, help="also run this peer; repeatable"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="write every case's result as JSON"
    )
    parser.add_argument(
        "--cpu-time",
        action="store_true",
        help="count CPU time, not the clock's: for a busy machine",
    )
    add_seed_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from flightstack.benchmark.problems import MAX_CASES, load_problems, sample_problems
    from flightstack.benchmark.race import enter, race
    from flightstack.benchmark.results import as_json, describe
    from flightstack.cli.counter import Progress

    if arguments.cases is not None and not 1 <= arguments.cases <= MAX_CASES:
        raise InputError(f"must be from 1 to {MAX_CASES:,}", key="--cases")
    if not 0.0 <= arguments.noise <= 10.0:
        raise InputError(f"must be from 0 to 10, not {arguments.noise}", key="--noise")
    if arguments.set is None:
        problems = sample_problems(arguments.cases or _SAMPLED_CASES, arguments.seed)
    else:
        problems = load_problems(arguments.set)
        problems = problems.model_copy(update={"cases": problems.cases[: arguments.cases]})
    if arguments.out is not None:
        _check_output(arguments.out, arguments.set)

    peers = [name for name in _PEERS if arguments.peers or name in arguments.peer]
    contenders = enter(
        problems, peers, time.process_time if arguments.cpu_time else time.perf_counter
    )
    with Progress("cases", len(problems.cases)) as progress:
        attempts = race(problems, contenders, arguments.noise, arguments.seed, progress.show)
    start = f"noise {arguments.noise:g}" if arguments.noise else "cold start"
    start += ", CPU time" if arguments.cpu_time else ""
    print(f"{len(problems.cases)} cases, {problems.steps} steps of {problems.dt:g} s, {start}\n")
    print(describe(problems, attempts, [name for name, each in contenders.items() if each.exact]))
    if arguments.out is not None:
        try:
            arguments.out.write_bytes(as_json(attempts))
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", arguments.out) from None
    return 0


def _check_output(path: Path, problems: Path | None) -> None:
    """Before the work, so that none is lost."""
    if problems is not None and path.exists() and path.samefile(problems):
        raise InputError("is the set itself; choose another file", path, "--out")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError("cannot be written", path, "--out")
