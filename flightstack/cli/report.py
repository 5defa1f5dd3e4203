"""Write an HTML report of a flight log, or compare several."""

import argparse
import json
import math
from pathlib import Path

from flightstack.cli.options import add_json_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        nargs="+",
        type=Path,
        metavar="LOG",
        help="a flightstack log (.mcap) or PX4's (.ulg)",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="where index.html goes (default: beside the log)"
    )
    parser.add_argument(
        "--figures",
        action="append",
        default=[],
        choices=("png", "pdf", "svg"),
        help="also save each figure as a file; may be repeated",
    )
    add_part_options(parser, "only the steps of this name or label; flip#3 is the third flip")
    add_json_option(parser)


def add_part_options(parser: argparse.ArgumentParser, step_help: str) -> None:
    parser.add_argument("--step", metavar="NAME", help=step_help)
    parser.add_argument(
        "--start", type=float, default=-math.inf, metavar="S", help="from this time"
    )
    parser.add_argument("--end", type=float, default=math.inf, metavar="S", help="to this time")


def run(arguments: argparse.Namespace) -> int:
    from flightstack.analysis.report import write_report

    part = {name: getattr(arguments, name) for name in ("step", "start", "end")}
    report = write_report(arguments.logs, arguments.out, formats=arguments.figures, **part)
    print(json.dumps(report.as_json(), indent=2) if arguments.json else report.text())
    return 0
