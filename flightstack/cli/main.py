"""The entry point: finds the subcommand, runs it, and turns our errors into exit status 2."""

import argparse
import io
import json
import logging
import os
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points, version

from flightstack.errors import FlightstackError

REFUSED = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


def main(command_line: Sequence[str] | None = None) -> int:
    # Our matrices are tiny: BLAS threads only add jitter. This must precede NumPy's import.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII terminal has no degree sign
        sys.stdout.reconfigure(errors="replace")
    words = sys.argv[1:] if command_line is None else list(command_line)
    arguments = _parser(words).parse_args(words)
    logging.basicConfig(format="%(message)s", stream=sys.stderr)
    logging.getLogger("flightstack").setLevel(logging.INFO)
    try:
        status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except FlightstackError as error:
        print(f"flightstack: {error}", file=sys.stderr)
        if getattr(arguments, "json", False):
            print(json.dumps({"error": str(error)}))
        return REFUSED
    except KeyboardInterrupt:
        print("flightstack: interrupted", file=sys.stderr)
        return INTERRUPTED


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="flightstack", description="Plan, fly and study aerobatic quadrotor missions."
    )
    parser.add_argument("--version", action="version", version=version("flightstack"))
    subcommands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    entries = {entry.name: entry for entry in entry_points(group="flightstack.commands")}
    # Only the overview needs every command imported.
    for name in words[:1] if words and words[0] in entries else sorted(entries):
        module = entries[name].load()
        summary = module.__doc__.splitlines()[0]
        subcommand = subcommands.add_parser(name, help=summary, description=summary)
        module.add_arguments(subcommand)
        subcommand.set_defaults(run=module.run)
    return parser
