"""Serve the simulated quadrotor over MAVLink and NatNet, on loopback and in real time."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

from flightstack.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_rig_options(parser)
    options.add_seed_option(parser)
    add = parser.add_argument
    add("--mission", metavar="MISSION", help="make this mission's obstacles and gates solid")
    add("--write-rig", type=Path, metavar="FILE", help="once ready, write a rig that connects")
    add("--log", type=Path, metavar="FILE", help="log the true motion")

    add = parser.add_argument_group("link").add_argument
    add("--serial", action="store_true", help="serve MAVLink on a pseudo-terminal, not on UDP")
    for name, meaning in (("delay", "each way"), ("jitter", "either side of the delay")):
        add(f"--{name}", type=_between(0, 1), default=0.0, metavar="SECONDS", help=meaning)
    add("--loss", type=_between(0, 1), default=0.0, metavar="SHARE", help="of packets, 0 to 1")
    add("--baud", type=_between(1200, 10**8), metavar="N", help="limit the autopilot's telemetry")

    add = parser.add_argument_group("autopilot").add_argument
    add("--params", type=Path, metavar="FILE", help="PX4 parameters, as QGroundControl saves them")
    add(
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set one PX4 parameter; may be repeated",
    )
    add(
        "--pilot-at",
        type=_between(0, 10**6),
        metavar="SECONDS",
        help="a pilot takes over this long after arming; SIGUSR1 does so at once",
    )
    add(
        "--no-transmitter",
        dest="transmitter",
        action="store_false",
        help="the pilot's transmitter is off, until they take over",
    )
    add(
        "--px4",
        nargs="?",
        type=Path,
        const=True,
        metavar="TREE",
        help="use real PX4 SITL: start the one built in TREE, or else wait for one",
    )
    add(
        "--px4-instance",
        type=int,
        choices=range(10),
        default=0,
        metavar="N",
        help="PX4's instance, 0 to 9, which shifts its ports (default: 0)",
    )


def run(arguments: argparse.Namespace) -> int:
    from .session import run_session

    run_session(options.rig_from(arguments), arguments)
    return 0


def _between(lowest: int, highest: int) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not lowest <= value <= highest:
            raise argparse.ArgumentTypeError(f"must be from {lowest} to {highest}, not '{text}'")
        return value

    return parse
