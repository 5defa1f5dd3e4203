"""Fly a mission, in simulation unless the rig says otherwise."""

from __future__ import annotations

import argparse
import json
import logging
import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flightstack.cli import options
from flightstack.errors import InputError, RefusedError

if TYPE_CHECKING:
    from flightstack.flight.fly import FlightResult

_LOG = logging.getLogger(__name__)
_CONFIRMATION = "fly"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mission_argument(parser)
    options.add_rig_options(parser)
    options.add_seed_option(parser)
    parser.add_argument(
        "--controller", metavar="FILE.py:CLASS", help="fly with your controller, or a named one"
    )
    parser.add_argument(
        "--log", type=Path, metavar="FILE", help="the log (default: a new file in logs/)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing log")
    parser.add_argument("--gui", action="store_true", help="show a simulated flight in a window")
    parser.add_argument("--view", action="store_true", help="show the flight live in a browser")
    parser.add_argument("--yes", action="store_true", help="arm a real vehicle without asking")
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from flightstack.planning.mission import load_mission

    mission, rig = load_mission(arguments.mission), options.rig_from(arguments)
    # These are slow to import, so bad files are refused first.
    from flightstack.control.choice import resolve_choice
    from flightstack.flight.fly import fly

    rig, controller = resolve_choice(rig, arguments.controller)
    # What a controller prints must not spoil the JSON.
    with redirect_stdout(sys.stderr) if arguments.json else nullcontext():
        result = fly(
            mission,
            rig,
            seed=arguments.seed,
            log=arguments.log,
            overwrite=arguments.overwrite,
            gui=arguments.gui,
            view=arguments.view,
            confirm=_announce if arguments.yes else _ask,
            handle_signals=True,
            controller=controller,
        )
    _present(result, as_json=arguments.json, overwrite=arguments.overwrite)
    return 0 if result.outcome == "completed" else 1


def _announce(briefing: str) -> bool:
    print(briefing, file=sys.stderr, flush=True)
    return True


def _ask(briefing: str) -> bool:
    print(f"{briefing}\nType '{_CONFIRMATION}' to arm: ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer:
        print(file=sys.stderr)
        raise RefusedError("not armed: nobody is there to confirm; a script must pass --yes")
    return answer.strip().lower() == _CONFIRMATION


def _present(result: FlightResult, *, as_json: bool, overwrite: bool) -> None:
    """The flight is over: a lost log or a full disk must not change what is said of it."""
    from flightstack.analysis.summary import summarize

    facts: dict[str, Any] = {"outcome": result.outcome, "reason": result.reason}
    text, figures, picture = f"{result.outcome}: {result.reason}", {}, None
    try:
        if result.log.is_file():
            summary = summarize(result.log)
            figures = summary.as_json()
            text = summary.text() if summary.outcome == result.outcome else text
            picture = _draw(result.log, overwrite)
    except (InputError, OSError) as error:
        _LOG.warning("warning: no summary or picture: %s", error)
    if as_json:
        files = {"log": str(result.log), "picture": picture and str(picture)}
        print(json.dumps(figures | facts | files))
    else:
        print(f"{text}\n\nLog:      {result.log}" + (f"\nOverview: {picture}" if picture else ""))


def _draw(log: Path, overwrite: bool) -> Path | None:
    from flightstack.analysis.overview import draw_overview

    picture = log.with_suffix(".png")
    if picture == log or (picture.exists() and not overwrite):
        _LOG.warning("warning: %s exists, so no overview is drawn", picture)
        return None
    draw_overview(log, picture)
    return picture
