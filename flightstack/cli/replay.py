"""Animate a flight log as a GIF or WebP."""

import argparse
from pathlib import Path

from flightstack.cli.report import add_part_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a flightstack log or PX4's .ulg")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="a .gif or .webp (default: a GIF beside the log)"
    )
    add_part_options(parser, "only the first step of this name; flip#3 is the third flip")
    parser.add_argument(
        "--speed", type=float, default=1.0, metavar="X", help="0.25 is slow motion (default: 1)"
    )


def run(arguments: argparse.Namespace) -> int:
    from flightstack.analysis.output import beside
    from flightstack.analysis.replay import write_replay

    path = arguments.out or beside(arguments.log, "replay.gif")
    choices = {name: getattr(arguments, name) for name in ("step", "start", "end", "speed")}
    write_replay(arguments.log, path, **choices)
    print(path)
    return 0
