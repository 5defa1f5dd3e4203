"""The controllers that a rig can name: ours, and those of `flightstack.controllers`."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Annotated

from pydantic import AfterValidator

from flightstack.config.schema import suggest

BUILT_IN = ("mpc", "geometric")


@cache
def installed_controllers() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="flightstack.controllers")}


def known_controller(name: str) -> str:
    """Raises ValueError for any other name."""
    if name in BUILT_IN or name in installed_controllers():
        return name
    if ":" in name or name.endswith(".py"):  # opening a colleague's file must never run code
        raise ValueError("a rig never names a file of code; pass it with --controller FILE:CLASS")
    choices = (*BUILT_IN, *installed_controllers())
    raise ValueError(f"unknown value '{name}'; {suggest(name, choices)}")


ControllerName = Annotated[str, AfterValidator(known_controller)]
