"""Fit the airframe and the command delay to a flight log."""

import argparse
import json
import shlex
from pathlib import Path

from flightstack.cli.options import add_json_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="best of the mission 'identify'")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="where the fitted files go (default: beside the log)",
    )
    parser.add_argument(
        "--mass", type=float, metavar="KG", help="the weighed mass (default: the airframe's)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier fitted files")
    add_json_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from flightstack.analysis.identification import identify
    from flightstack.analysis.identification.files import write_files
    from flightstack.analysis.output import beside

    found = identify(arguments.log, mass=arguments.mass)
    folder = arguments.out or beside(arguments.log, "fit")
    paths = write_files(found, folder, overwrite=arguments.overwrite)
    if arguments.json:
        print(json.dumps(found.as_json() | {k: str(path) for k, path in paths.items()}, indent=2))
        return 0
    airframe, rig = (shlex.quote(str(paths[name])) for name in ("airframe", "rig"))
    delay = found.estimates["command_delay"].best
    print(
        f"{found.text()}\n\n"
        f"fly the vehicle with  --set airframe={airframe} --set control.delay={delay:.4f}\n"
        f"simulate it with      --rig {rig}\n"
        f"check the fit in      {paths['picture']}"
    )
    return 0
