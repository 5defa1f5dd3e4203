"""Export a flight log as CSV, one file for each topic."""

import argparse
import logging
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a flightstack log or PX4's .ulg")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="where the files go (default: beside the log)"
    )
    parser.add_argument(
        "--topic",
        action="append",
        default=[],
        dest="topics",
        metavar="NAME",
        help="only this topic, such as /estimate; may be repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    from flightstack.analysis.output import beside, writing
    from flightstack.config.schema import suggest
    from flightstack.errors import InputError
    from flightstack.log import read_log
    from flightstack.log.export import export_csv

    log = read_log(arguments.log)
    if not log.topics:
        raise InputError(
            "is incomplete and holds no messages" if not log.complete else "holds no messages",
            log.path,
        )
    wanted = [f"/{name.lstrip('/')}" for name in arguments.topics]
    for name in wanted:
        if name not in log:
            raise InputError(f"has no such topic; {suggest(name, log.topics)}", log.path, name)
    if not log.complete:
        logging.getLogger(__name__).warning("warning: %s is incomplete", log.path)
    folder = arguments.out or beside(arguments.log, "csv")
    with writing(folder):
        files = export_csv({name: log[name] for name in wanted or log.topics}, folder)
    print(*files, sep="\n")
    return 0
