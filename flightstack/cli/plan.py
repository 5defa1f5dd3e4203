"""Plan and check a mission without flying it; write a preview picture and a CSV file."""

import argparse
import json
import math
from dataclasses import asdict
from pathlib import Path

from flightstack.cli import options
from flightstack.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mission_argument(parser)
    options.add_rig_options(parser)
    parser.add_argument(
        "--start",
        type=float,
        nargs=3,
        metavar=("X", "Y", "YAW_DEG"),
        help="where the vehicle stands (default: the simulator's start, or the floor's middle)",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("logs"), metavar="DIR", help="the folder (default: logs)"
    )
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from flightstack.planning.mission import load_mission

    mission, rig = load_mission(arguments.mission), options.rig_from(arguments)
    from flightstack.filenames import unused_path
    from flightstack.planning.preview import plan

    start = None
    if arguments.start:
        x, y, yaw_deg = arguments.start
        start = (x, y, math.radians(yaw_deg))
    planned = plan(mission, rig, start=start)
    table = unused_path(arguments.out, f"{mission.name}-plan", ".csv")
    picture = table.with_suffix(".png")
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
        planned.write_csv(table)
        planned.draw(picture)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", arguments.out) from None
    if arguments.json:
        keys = ("name", "duration", "battery", "lost_link_seconds", "warnings")
        figures = {key: getattr(planned, key) for key in keys}
        figures |= {"steps": list(map(asdict, planned.steps))}
        print(json.dumps(figures | {"csv": str(table), "picture": str(picture)}))
    else:
        print(f"{planned}\n\nTable:   {table}\nPreview: {picture}")
    return 0
