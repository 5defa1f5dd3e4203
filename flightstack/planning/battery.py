"""How much of the battery a plan uses, and how far that sags, by momentum theory."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning.schedule import Leg
from flightstack.reference.samples import Segment, concatenate

USABLE_SHARE = 0.85  # the guard lands with the rest
_AIR_DENSITY = 1.225  # kg/m³
_CELL_VOLTAGE = 3.8  # V, the mean of a lithium-polymer cell's discharge
_FULL_CELL, _SPENT_CELL = 4.15, 3.65  # V without load, from full to the usable share's end
# Assumed: the rotors' ideal power over the electrical power, and what the avionics draw.
_EFFICIENCY = 0.5
_AVIONICS_POWER = 2.0  # W
_PIECE, _PIECES = 1000, 20  # samples in one, and how many at most
_BURST = 20  # samples; feedback makes up for a shorter lack of thrust


class _Draw(NamedTuple):
    """What a segment takes from the battery."""

    share: float  # of a full one
    power: float  # W, in its hardest burst
    force: float  # N, of the hardest-working motor then


def battery_shares(legs: Sequence[Leg], airframe: Airframe) -> list[float]:
    """The share of a full battery that each leg uses."""
    return [draw.share for draw in _draws(legs, airframe)]


def warnings(legs: Sequence[Leg], airframe: Airframe) -> list[str]:
    """Of the first leg in which the pack sags too far, and of the one in which it runs out."""
    draws, used, sagging = _draws(legs, airframe), 0.0, list[str]()
    for leg, draw in zip(legs, draws, strict=True):
        if used + draw.share > USABLE_SHARE:
            ticks = leg.begin + leg.segment.length * (USABLE_SHARE - used) / draw.share
            return [
                f"the battery will not last: the mission needs about "
                f"{sum(each.share for each in draws):.0%} of battery.capacity = "
                f"{airframe.battery.capacity:g} Ah, and the guard lands the vehicle after about "
                f"{ticks * CONTROL_PERIOD:.0f} s, in {leg.name}",
                *sagging,
            ]
        used += draw.share
        cell = _FULL_CELL + (_SPENT_CELL - _FULL_CELL) * used / USABLE_SHARE
        voltage = float(_loaded_voltage(cell, np.array(draw.power), airframe))
        if not sagging and (most := airframe.full_thrust(voltage) / 4.0) < draw.force:
            sagging.append(
                f"the battery may sag to {voltage:.1f} V in {leg.name}, where a motor gives only "
                f"{most:.3g} N of the {draw.force:.3g} N planned; fly that step earlier, or lower "
                "planner.motor_share_max"
            )
    return sagging


def _draws(legs: Sequence[Leg], airframe: Airframe) -> list[_Draw]:
    segments = {id(leg.segment): leg.segment for leg in legs}  # a repeat's rounds share them
    known = {key: _draw(segment, airframe) for key, segment in segments.items()}
    return [known[id(leg.segment)] for leg in legs]


def _draw(segment: Segment, airframe: Airframe) -> _Draw:
    # Of a long segment, evenly spread pieces stand for the whole.
    starts = range(0, segment.length, max(_PIECE, segment.length // _PIECES))
    pieces = [segment.samples(start, min(start + _PIECE, segment.length)) for start in starts]
    forces = np.maximum(concatenate(pieces).motor_forces, 0.0)
    disc = math.pi * airframe.rotor_radius**2
    ideal = (forces**1.5).sum(axis=1) / math.sqrt(2.0 * _AIR_DENSITY * disc)
    power = _AVIONICS_POWER + ideal / _EFFICIENCY
    current = float((power / _loaded_voltage(_CELL_VOLTAGE, power, airframe)).mean())
    share = current * segment.length * CONTROL_PERIOD / (3600.0 * airframe.battery.capacity)
    burst = np.argsort(power)[-_BURST:]
    return _Draw(share, float(power[burst].mean()), float(forces[burst].max(axis=1).mean()))


def _loaded_voltage(cell: float, power: Array, airframe: Airframe) -> Array:
    """The pack's resistance lowers its voltage: V = V₀ − R·P/V."""
    half = 0.5 * cell * airframe.battery.cells
    return half + np.sqrt(np.maximum(half**2 - airframe.battery.resistance * power, 0.0))
