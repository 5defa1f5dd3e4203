"""Fly a mission many times in simulation, on randomised vehicles, and sum up how it went."""

from __future__ import annotations

import argparse
import json
import logging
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
    from flightstack.campaign.job import Job
    from flightstack.campaign.results_file import ResultsFile
    from flightstack.campaign.text import describe
    from flightstack.planning.mission import load_mission
    from flightstack.planning.preview import plan

    for key, limit in (("runs", MAX_RUNS), ("jobs", MAX_JOBS)):
        if (value := getattr(arguments, key)) is not None and not 1 <= value <= limit:
            raise InputError(f"must be from 1 to {limit:,}", key=f"--{key}")
    mission, rig = load_mission(arguments.mission), options.rig_from(arguments)
    job = Job.of(mission, rig, arguments.seed, _fly_command(arguments))
    if arguments.replay is not None:
        command = job.replay(arguments.replay)
        print(
            json.dumps({"run": arguments.replay, "replay": command}) if arguments.json else command
        )
        return 0
    plan(mission, rig)  # refuses once what every run would refuse

    name = safe_name(mission.name)
    path = arguments.out or Path("logs", f"{name}-campaign-{job.fingerprint[:10]}.jsonl")
    aggregate = Aggregate(job, arguments.runs)
    with ResultsFile(path, job, restart=arguments.restart) as results_file:
        for record in results_file.runs():
            aggregate.add(record)
        if done := aggregate.outcomes.total():
            _LOG.info("%s already holds %d of the %d runs.", path, done, arguments.runs)
        if done < arguments.runs:
            _fly_missing(arguments, job, results_file, aggregate)

    report = aggregate.report() | {"file": str(path)}
    if arguments.json:
        print(json.dumps(report))
    else:
        print(f"{describe(report)}\n\nFor any other run, add --replay N. Every run: {path}")
    return 0 if report["completed"] == report["runs"] else 1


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
