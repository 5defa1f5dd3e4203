"""Options that several subcommands share."""

from __future__ import annotations

import argparse
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flightstack.config.rig import Rig


def add_mission_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", help="a mission file, or the name of a shipped mission")
    parser.epilog = (
        f"Shipped missions: {_shipped('flightstack.missions')}. "
        f"Shipped airframes (--set airframe=NAME): {_shipped('flightstack.config', 'airframes')}."
    )


def _shipped(package: str, *folders: str) -> str:
    """From the files alone: importing what reads them would slow every command's start."""
    folder = Path(str(files(package)), *folders)
    return ", ".join(sorted(path.stem for path in folder.glob("*.toml")))


def add_rig_options(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    default = "" if required else " (default: the simulator)"
    parser.add_argument(
        "--rig", type=Path, metavar="FILE", required=required, help=f"the rig file{default}"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="override a rig key, such as sim.mass_scale=1.1; may be repeated",
    )


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, nothing else")


def add_seed_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=whole_number, default=0, metavar="N", help="random seed (default: 0)"
    )


def whole_number(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**63:
        raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more, not '{text}'")
    return int(text)


def rig_from(arguments: argparse.Namespace) -> Rig:
    from flightstack.config.rig import load_rig, parse_override

    return load_rig(arguments.rig, dict(map(parse_override, arguments.overrides)))
