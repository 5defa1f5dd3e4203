"""The room and the limits of a flight, from the files embedded in its log.

They are read as plain data and never validated, so that a log outlives changes to those files.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from flightstack.arrays import Array
from flightstack.log import Log


def setting(table: Any, key: str) -> float:
    """The number at a dotted key; NaN if there is none."""
    value = _look_up(table, key)
    return float(value) if isinstance(value, int | float) else math.nan


def arena(log: Log) -> tuple[Array, Array] | None:
    """The lower and the upper corner, in metres."""
    size, floor = _vector(log.rig, "arena.size"), _vector(log.rig, "arena.floor_center")
    if size is None or floor is None:
        return None
    lower = floor - size * (0.5, 0.5, 0.0)
    return lower, lower + size


def obstacles(log: Log) -> list[tuple[Array, float]]:
    """The centre and the radius of each sphere, in metres."""
    tables = _look_up(log.mission, "obstacle")
    spheres = [
        (_vector(table, "center"), setting(table, "radius"))
        for table in (tables if isinstance(tables, list) else [])
    ]
    return [(center, radius) for center, radius in spheres if center is not None and radius > 0.0]


def flattened(table: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every dotted key with its value. Tables in a list count from 1, as in error messages."""
    if isinstance(table, dict):
        for name, value in table.items():
            yield from flattened(value, f"{key}.{name}" if key else name)
    elif isinstance(table, list) and table and isinstance(table[0], dict):
        for place, value in enumerate(table, start=1):
            yield from flattened(value, f"{key}[{place}]")
    elif key:
        yield key, table


def _vector(table: Any, key: str) -> Array | None:
    match _look_up(table, key):
        case [int() | float(), int() | float(), int() | float()] as numbers:
            return np.array(numbers, dtype=float)
    return None


def _look_up(table: Any, key: str) -> Any:
    for part in key.split("."):
        table = table.get(part) if isinstance(table, dict) else None
    return table
