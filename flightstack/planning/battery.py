"""How much of the battery a plan uses, by momentum theory."""

import math
from collections.abc import Sequence

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning.schedule import Leg
from flightstack.reference.samples import Samples, Segment, concatenate

USABLE_SHARE = 0.85  # the guard lands with the rest
_AIR_DENSITY = 1.225  # kg/m³
_CELL_VOLTAGE = 3.8  # V, the mean of a lithium-polymer cell's discharge
# Assumed: the rotors' ideal power over the electrical power, and what the avionics draw.
_EFFICIENCY = 0.5
_AVIONICS_POWER = 2.0  # W
_PIECE, _PIECES = 1000, 20  # samples in one, and how many at most


def battery_shares(legs: Sequence[Leg], airframe: Airframe) -> list[float]:
    """The share of a full battery that each leg uses."""
    known: dict[int, float] = {}  # the rounds of a repeat share their segments
    for leg in legs:
        if id(leg.segment) not in known:
            known[id(leg.segment)] = _charge(leg.segment, airframe)
    return [known[id(leg.segment)] / (3600.0 * airframe.battery.capacity) for leg in legs]


def warnings(legs: Sequence[Leg], airframe: Airframe) -> list[str]:
    shares, used = battery_shares(legs, airframe), 0.0
    for leg, share in zip(legs, shares, strict=True):
        if used + share > USABLE_SHARE:
            seconds = (
                leg.begin + leg.segment.length * (USABLE_SHARE - used) / share
            ) * CONTROL_PERIOD
            return [
                f"the battery will not last: the mission needs about {sum(shares):.0%} of "
                f"battery.capacity = {airframe.battery.capacity:g} Ah, and the guard lands the "
                f"vehicle after about {seconds:.0f} s, in {leg.name}"
            ]
        used += share
    return []


def _charge(segment: Segment, airframe: Airframe) -> float:
    """A s."""
    # Of a long segment, evenly spread pieces stand for the whole.
    starts = range(0, segment.length, max(_PIECE, segment.length // _PIECES))
    pieces = [segment.samples(start, min(start + _PIECE, segment.length)) for start in starts]
    return float(_current(concatenate(pieces), airframe).mean()) * segment.length * CONTROL_PERIOD


def _current(samples: Samples, airframe: Airframe) -> Array:
    disc, battery = math.pi * airframe.rotor_radius**2, airframe.battery
    ideal = (np.maximum(samples.motor_forces, 0.0) ** 1.5).sum(axis=1) / math.sqrt(
        2.0 * _AIR_DENSITY * disc
    )
    power = _AVIONICS_POWER + ideal / _EFFICIENCY
    # The pack's resistance lowers its voltage: V = V₀ − R·P/V.
    half = 0.5 * _CELL_VOLTAGE * battery.cells
    voltage = half + np.sqrt(np.maximum(half**2 - battery.resistance * power, 0.0))
    return power / voltage
