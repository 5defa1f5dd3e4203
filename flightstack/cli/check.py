"""Run the pre-flight checks on a rig, without arming."""

import argparse
import json
import sys
from contextlib import closing
from dataclasses import asdict
from functools import partial

from flightstack.cli.main import REFUSED
from flightstack.cli.options import add_json_option, add_rig_options, rig_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rig_options(parser, required=True)
    parser.add_argument(
        "--tilt",
        action="store_true",
        help="then guide you through rocking the vehicle by hand, to find a mocap body with the "
        "wrong heading and to measure mocap latency",
    )
    add_json_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from flightstack.control.builtin import builtin_controller
    from flightstack.drivers import VehicleRequest, load_driver
    from flightstack.errors import RefusedError
    from flightstack.log.recorder import NullRecorder
    from flightstack.preflight import format_checks, run_checks, run_tilt_checks
    from flightstack.preflight.waivers import apply_waivers
    from flightstack.vehicle import Check

    def show(checks: list[Check]) -> list[Check]:
        if not arguments.json:
            print(format_checks(checks), flush=True)
        return checks

    rig = rig_from(arguments)
    compiled = getattr(builtin_controller(rig, (), realtime=True), "compiled", True)
    try:
        vehicle = load_driver(rig.vehicle).open(VehicleRequest(rig, NullRecorder()))
    except RefusedError as refusal:
        if not arguments.json:
            raise
        cause, _, remedy = str(refusal).partition("; ")
        checks = [Check("connection", False, cause, remedy)]
    else:
        with closing(vehicle):
            checks = show(run_checks(vehicle, rig, compiled=compiled))
            if arguments.tilt:
                tilted = run_tilt_checks(vehicle, rig, partial(print, file=sys.stderr))
                checks += show(apply_waivers(tilted, rig.preflight))
    failed = sum(not check.passed for check in checks)
    if arguments.json:
        entries = [
            asdict(each) | ({} if each.warning or not each.passed else {"remedy": ""})
            for each in checks
        ]
        print(json.dumps({"passed": not failed, "checks": entries}))
    elif failed:
        print(f"Not ready: {failed} of {len(checks)} checks failed.")
    else:
        hint = "" if arguments.tilt else " After any change to the markers, run again with --tilt."
        warnings, waived = sum(each.warning for each in checks), sum(each.waived for each in checks)
        caveat = f" Warnings: {warnings}. Failures waived: {waived}." if warnings or waived else ""
        print(f"Ready.{caveat}{hint}")
    return REFUSED if failed else 0
