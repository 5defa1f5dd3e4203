"""The installed kinds of vehicle, from the entry-point group `flightstack.vehicles`."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from flightstack.config.schema import Settings


@cache
def installed_drivers() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="flightstack.vehicles")}


def table_of(vehicle: str) -> type[Settings]:
    """The class of the rig's table with this vehicle's name."""
    table: type[Settings] = installed_drivers()[vehicle].load().settings
    return table
