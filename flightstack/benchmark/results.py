"""The benchmark's table, its verdicts, and its JSON."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict

import numpy as np
import orjson

from flightstack.arrays import Array
from flightstack.benchmark.builds import build_note
from flightstack.benchmark.contender import Attempt
from flightstack.benchmark.problems import ProblemSet
from flightstack.benchmark.race import OURS
from flightstack.formatting import table

Attempts = Mapping[str, Sequence[Attempt]]
_CLOSE = 0.01  # of the best cost


def as_json(attempts: Attempts) -> bytes:
    """Numbers that are not finite become null."""
    cases = {
        name: [
            {key: value for key, value in asdict(each).items() if value is not None}
            | {"forces": each.forces.tolist()}
            for each in results
        ]
        for name, results in attempts.items()
    }
    return orjson.dumps(cases, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY)


def describe(problems: ProblemSet, attempts: Attempts, exact: Collection[str]) -> str:
    """`exact` names the solvers of the set's own discretisation, whose costs are comparable."""
    best = _best_costs(problems, [attempts[name] for name in exact])
    rows = [["solver", "converged", "iterations", "mean cost", "within 1%"]]
    rows[0] += ["mean ms", "median ms", "worst ms", "× lieipm"]
    ours = _column(attempts[OURS], "seconds").mean()
    for name, results in attempts.items():
        converged, costs = _column(results, "converged") > 0, _costs(results)
        milliseconds = 1e3 * _column(results, "seconds")
        comparable = name in exact and best is not None
        rows.append(
            [
                name,
                f"{converged.sum()}/{len(results)}",
                f"{_column(results, 'iterations').mean():.1f}",
                f"{costs[converged].mean():.4g}" if converged.any() else "-",
                f"{_close(costs, best)}/{len(results)}" if comparable else "-",
                *(f"{figure(milliseconds):.3f}" for figure in (np.mean, np.median, np.max)),
                f"{milliseconds.mean() / (1e3 * ours):.1f}",
            ]
        )
    return "\n".join([table(rows), "", *_notes(attempts, exact)]).rstrip()


def _notes(attempts: Attempts, exact: Collection[str]) -> list[str]:
    notes, ours = [], attempts[OURS]
    means = {name: _column(results, "seconds").mean() for name, results in attempts.items()}
    if peers := [name for name in attempts if name != OURS]:
        fastest = min(peers, key=means.__getitem__)
        ratio = means[fastest] / means[OURS]
        notes.append(f"The fastest peer, {fastest}, takes {ratio:.1f} × lieipm's time.")
    if others := [name for name in attempts if name not in exact]:
        notes.append(
            f"Explicit Euler, a cheaper problem with another optimum: {', '.join(others)}."
        )
    notes += filter(None, map(build_note, attempts))
    for name, results in attempts.items():
        if results[0].solver_seconds is not None:
            inner = _column(results, "solver_seconds").mean()
            notes.append(
                f"{name} without the evaluation of its model: {1e3 * inner:.3f} ms, "
                f"{inner / _column(ours, 'seconds').mean():.1f} × lieipm's whole call."
            )
    for name, results in attempts.items():
        if name != OURS:
            wins = _wins(results, ours, name in exact)
            notes.append(f"{name} wins on {'; '.join(wins)}." if wins else f"{name} wins nowhere.")
    return notes


def _wins(peer: Sequence[Attempt], ours: Sequence[Attempt], exact: bool) -> list[str]:
    def both(field: str) -> tuple[Array, Array]:
        return _column(peer, field), _column(ours, field)

    wins, (solved, we_solved), (seconds, our_seconds) = [], both("converged"), both("seconds")
    if solved.any():
        for field, label in (("seconds", "mean time"), ("iterations", "mean iterations")):
            theirs, mine = both(field)
            if theirs.mean() < mine.mean():
                wins.append(label)
    counts = {
        "convergence": (solved > we_solved).sum(),
        "time": ((solved > 0) & (seconds < our_seconds)).sum(),
        "cost": exact and ((we_solved > 0) & (_costs(peer) * (1 + _CLOSE) < _costs(ours))).sum(),
    }
    return wins + [f"{what} in {count} of {len(ours)}" for what, count in counts.items() if count]


def _column(results: Sequence[Attempt], field: str) -> Array:
    return np.array([getattr(each, field) for each in results], dtype=float)


def _costs(results: Sequence[Attempt]) -> Array:
    return np.array([each.cost if each.converged else np.inf for each in results])


def _close(costs: Array, best: Array | None) -> int:
    assert best is not None
    return int((np.isfinite(costs) & (costs <= best * (1.0 + _CLOSE) + 1e-9)).sum())


def _best_costs(problems: ProblemSet, exact: Sequence[Sequence[Attempt]]) -> Array | None:
    """The set's own, or else the lowest found here; None if LieIPM would be its own judge."""
    stated = np.array([case.best_cost for case in problems.cases], dtype=float)
    if len(exact) < 2 and np.isnan(stated).any():
        return None
    return np.where(np.isnan(stated), np.min([_costs(each) for each in exact], axis=0), stated)
