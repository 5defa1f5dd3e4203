"""Fly a mission many times in simulation, on randomised vehicles, and sum up how it went."""

from __future__ import annotations

import argparse
import json
import logging
import sys
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flightstack.cli import options
from flightstack.cli.counter import Progress
from flightstack.errors import InputError
from flightstack.filenames import safe_name

if TYPE_CHECKING:
    from flightstack.campaign.aggregate import Aggregate
    from flightstack.campaign.job import Job
    from flightstack.campaign.results_file import ResultsFile

MAX_RUNS = 1_000_000
MAX_JOBS = 1024
_LOG = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count: dict[str, Any] = {"type": options.whole_number, "metavar": "N"}
    options.add_mission_argument(parser)
    parser.add_argument("--runs", default=100, help="how many flights (default: 100)", **count)
    options.add_rig_options(parser)
    options.add_seed_option(parser)
    parser.add_argument("--faults", action="store_true", help="add one or two faults to each run")
    parser.add_argument(
        "--controller",
        action="append",
        default=[],
        dest="controllers",
        metavar="FILE.py:CLASS",
        help="fly with this controller, or a named one; repeat it to compare with the first",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", help="flights at a time (default: one a core)", **count)
    where.add_argument("--scheduler", metavar="ADDRESS", help="fly on this Dask cluster")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="where runs are kept (default: a file in logs/)"
    )
    parser.add_argument("--restart", action="store_true", help="discard the runs kept there")
    parser.add_argument("--replay", help="only print the command that flies run N again", **count)
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from flightstack.campaign.aggregate import Aggregate
    from flightstack.campaign.results_file import ResultsFile
    from flightstack.campaign.text import describe, describe_comparisons

    for key, limit in (("runs", MAX_RUNS), ("jobs", MAX_JOBS)):
        if (value := getattr(arguments, key)) is not None and not 1 <= value <= limit:
            raise InputError(f"must be from 1 to {limit:,}", key=f"--{key}")
    with redirect_stdout(sys.stderr):  # loading a controller may print
        jobs = _jobs(arguments)
    if arguments.replay is not None:
        commands = "\n".join(job.replay(arguments.replay) for job in jobs)
        replay = {"run": arguments.replay, "replay": commands}
        print(json.dumps(replay) if arguments.json else commands)
        return 0

    reports: list[dict[str, Any]] = []
    with ExitStack() as stack:
        files = [
            stack.enter_context(ResultsFile(path, job, restart=arguments.restart))
            for path, job in zip(_paths(arguments.out, jobs), jobs, strict=True)
        ]
        for job, results_file in zip(jobs, files, strict=True):
            aggregate, path = Aggregate(job, arguments.runs), results_file.path
            for record in results_file.runs():
                aggregate.add(record)
            if done := aggregate.outcomes.total():
                _LOG.info("%s already holds %d of the %d runs.", path, done, arguments.runs)
            if done < arguments.runs:
                _fly_missing(arguments, job, results_file, aggregate)
            reports.append(aggregate.report() | {"file": str(path)})
        whole = _compared(reports, files) if len(jobs) > 1 else reports[0]

    if arguments.json:
        print(json.dumps(whole))
    else:
        ending = "For any other run, add --replay N. Every run:"
        parts = [f"{describe(report)}\n\n{ending} {report['file']}" for report in reports]
        if len(jobs) > 1:
            parts.append(
                f"{describe_comparisons(whole['comparisons'])}\n\nPlot: {whole['picture']}"
            )
        print("\n\n\n".join(parts))
    return 0 if all(map(_went_well, reports)) else 1


def _jobs(arguments: argparse.Namespace) -> list[Job]:
    """One for each controller. Refuses once what every run would refuse."""
    from flightstack.campaign.job import Job
    from flightstack.campaign.named_controller import NamedController
    from flightstack.control.choice import resolve_choice
    from flightstack.planning.mission import load_mission
    from flightstack.planning.preview import plan

    mission, rig = load_mission(arguments.mission), options.rig_from(arguments)
    job, jobs = Job.of(mission, rig, arguments.seed, _fly_command(arguments)), []
    if arguments.faults and "fault" not in job.rig[rig.vehicle]:
        raise InputError(f'the vehicle "{rig.vehicle}" simulates no faults', key="--faults")
    for text in arguments.controllers or [None]:
        flown, _ = resolve_choice(rig, text)
        duration = plan(mission, flown).duration
        controller = None if text is None else NamedController.of(text)
        span = round(duration, 1) if arguments.faults else None
        jobs.append(replace(job, controller=controller, fault_span=span))
    if len({each.fingerprint for each in jobs}) < len(jobs):
        raise InputError("names the same controller twice", key="--controller")
    return jobs


def _paths(out: Path | None, jobs: Sequence[Job]) -> list[Path]:
    if out is None:
        name = safe_name(jobs[0].mission["name"])
        return [Path("logs", f"{name}-campaign-{job.fingerprint[:10]}.jsonl") for job in jobs]
    if len(jobs) == 1:
        return [out]
    return [out.parent / f"{out.stem}-{index + 1}{out.suffix}" for index in range(len(jobs))]


def _compared(reports: Sequence[dict[str, Any]], files: Sequence[ResultsFile]) -> dict[str, Any]:
    from flightstack.campaign.comparison import Scores, compare
    from flightstack.campaign.comparison_picture import draw_comparison

    scores = [
        Scores.of(report["controller"], file.runs(), report["runs"])
        for report, file in zip(reports, files, strict=True)
    ]
    picture = files[-1].path.with_name(f"{files[-1].path.stem}-comparison.png")
    draw_comparison(scores, picture)
    comparisons = [compare(scores[0], other) for other in scores[1:]]
    return {"controllers": reports, "comparisons": comparisons, "picture": str(picture)}


def _went_well(report: dict[str, Any]) -> bool:
    """With drawn faults a landing is the right end, and some crashes cannot be helped."""
    if "faults" in report:
        return not report["faults"]["unsafe"]
    return report["completed"] == report["runs"]


def _fly_missing(
    arguments: argparse.Namespace, job: Job, results_file: ResultsFile, aggregate: Aggregate
) -> None:
    from flightstack.campaign.workers import core_count, dask_workers, local_workers

    outcomes, left = aggregate.outcomes, arguments.runs - aggregate.outcomes.total()
    if arguments.scheduler is not None:
        pool = dask_workers(arguments.scheduler)
    else:
        pool = local_workers(min(arguments.jobs or core_count(), left))
    try:
        with pool as workers, Progress("runs", arguments.runs, outcomes.total()) as progress:
            _LOG.info(
                "Flying %d runs, %d at a time, into %s.", left, workers.count(), results_file.path
            )
            for record in workers.fly(job, aggregate.missing()):
                results_file.add(record)
                aggregate.add(record)
                failures = f"{outcomes['aborted']} aborted, {outcomes['crashed']} crashed"
                progress.show(outcomes.total(), failures)
    except KeyboardInterrupt:
        again = "without --restart, the" if arguments.restart else "the"
        _LOG.info("%d runs are kept; %s same command resumes.", outcomes.total(), again)
        raise


def _fly_command(arguments: argparse.Namespace) -> list[str]:
    """With absolute paths, so that it works from any folder."""
    mission = Path(arguments.mission)
    words = ["flightstack", "fly", str(mission.absolute()) if mission.is_file() else str(mission)]
    if arguments.rig is not None:
        words += ["--rig", str(arguments.rig.absolute())]
    for assignment in arguments.overrides:
        words += ["--set", assignment]
    return words
