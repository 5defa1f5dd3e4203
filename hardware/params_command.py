"""Print the PX4 parameters for a rig's airframe, as a file that QGroundControl loads."""

import argparse

from flightstack.cli.options import add_rig_options, rig_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rig_options(parser, required=True)


def run(arguments: argparse.Namespace) -> int:
    from flightstack.errors import InputError

    from .mavlink.parameters import parameter_file

    rig = rig_from(arguments)
    if rig.vehicle != "mavlink":
        raise InputError('must be "mavlink" to have PX4 parameters', arguments.rig, "vehicle")
    print(parameter_file(rig), end="")
    return 0
