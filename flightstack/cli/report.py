"""Write an HTML report of a flight log, or compare several."""

import argparse
import json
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
    add_json_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from flightstack.analysis.report import write_report

    report = write_report(arguments.logs, arguments.out, formats=arguments.figures)
    print(json.dumps(report.as_json(), indent=2) if arguments.json else report.text())
    return 0
