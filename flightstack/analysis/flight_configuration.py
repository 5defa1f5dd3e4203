"""The room and the limits of a flight, from the files embedded in its log.

They are read as plain data and never validated, so that a log outlives changes to those files.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from flightstack.analysis import signals
from flightstack.analysis.timeline import events_of, live_steps
from flightstack.arrays import Array
from flightstack.log import Log
from flightstack.log.scene import Scene, look_up

_CELL_FULL, _CELL_LOW = 4.35, 3.4  # V, of lithium polymer; low under load


def setting(table: Any, key: str) -> float:
    """The number at a dotted key; NaN if there is none."""
    value = look_up(table, key)
    return float(value) if isinstance(value, int | float) else math.nan


def low_battery(log: Log) -> tuple[float, float]:
    """The pack's cells, and the volts below which one is low; NaN where the log cannot tell."""
    if log.airframe is not None:
        pack = look_up(log.airframe, "battery")
        return setting(pack, "cells"), setting(pack, "low_cell_voltage")

    def parameter(name: str) -> float:
        return log.parameters.get(f"BAT1_{name}") or log.parameters.get(f"BAT_{name}") or math.nan

    battery = log["/battery"]
    counts = (signals.peak(battery.numbers("cells")), parameter("N_CELLS"))
    fewest = np.ceil(signals.peak(battery.numbers("voltage")) / _CELL_FULL)
    cells = next((float(each) for each in (*counts, fewest) if each > 0.0), math.nan)
    return cells, float(np.fmin(parameter("V_EMPTY"), _CELL_LOW))


def scene_of(log: Log) -> Scene:
    return Scene.of(log.mission, log.rig, live_steps(events_of(log["/event"])))


def arena(log: Log) -> tuple[Array, Array] | None:
    """The lower and the upper corner, in metres."""
    return Scene.of(None, log.rig).arena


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
