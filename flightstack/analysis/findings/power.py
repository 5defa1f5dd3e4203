"""Findings about the battery and the motors."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from flightstack.analysis import signals
from flightstack.analysis.findings.finding import Finding, episodes
from flightstack.analysis.flight import Flight
from flightstack.analysis.flight_configuration import low_battery, setting
from flightstack.arrays import Array
from flightstack.log import Topic
from flightstack.log.contents import resample

_NO_PACK = 2.0  # V, which no pack that flies falls below
_COLLAPSE, _COLLAPSE_TIME = 0.25, 3.0  # a share of the voltage within s; full thrust costs less
_SUPPLY_MIN = 4.5  # V, of the autopilot's 5 V
_CHARGE_LOW = 0.15  # PX4's default
_WARNINGS = {1: "low", 2: "critical", 3: "emergency", 4: "failed"}  # battery_status.warning
_MULTIROTORS = (2, 13, 14)  # MAV_TYPE: with four, six or eight rotors
_FAILURE_TIME = 0.3  # s


def _battery(flight: Flight) -> Iterator[Finding]:
    battery = flight.log["/battery"]
    time, voltage, (cells, low) = battery.time, battery.numbers("voltage"), low_battery(flight.log)
    dead = voltage < _NO_PACK
    for each in episodes(time, -voltage, dead & flight.is_flying(time), math.inf):
        usual = float(np.median(voltage[each.rows]))
        text = (
            f"The battery read {usual:.2f} V in flight{each.lasting}: a brownout, or a power "
            "module that failed or is not connected. No battery failsafe can work on that."
        )
        yield each.alarm("battery collapse", text)
    voltage = np.where(dead, math.nan, voltage)
    ages = np.linspace(0.0, _COLLAPSE_TIME, 7)
    lately = np.fmax.reduce([resample(time, voltage, time - age, 2.0) for age in ages])
    fall = 1.0 - voltage / lately
    for each in episodes(time, fall, (fall > _COLLAPSE) & flight.is_armed(time), _COLLAPSE_TIME):
        row = each.rows[fall[each.rows].argmax()]
        text = f"The battery collapsed from {lately[row]:.1f} to {voltage[row]:.1f} V."
        yield each.alarm("battery collapse", text)

    cell, charge = signals.moving_mean(voltage, 5) / cells, battery.numbers("remaining")
    warning = battery.numbers("warning")
    warning = np.where(np.isin(warning, list(_WARNINGS)), warning, 0.0)
    charge_low = np.nan_to_num(setting(flight.log.parameters, "BAT_LOW_THR"), nan=_CHARGE_LOW)
    flags = (cell < low) | (warning > 0) | (flight.is_px4 & (charge < charge_low))
    for each in episodes(time, -cell, flags & ~dead, math.inf):
        left, level = signals.least(charge[each.rows]), _WARNINGS.get(warning[each.rows].max())
        facts = [
            f"down to {-each.worst:.2f} V a cell" if math.isfinite(each.worst) else "",
            f"{left:.0%} left" if math.isfinite(left) else "",
            f"PX4's warning at '{level}'" if level else "",
        ]
        text = f"The battery was low: {', '.join(filter(None, facts))}."
        yield each.warning("low battery", text)


def _supply(flight: Flight) -> Iterator[Finding]:
    power = flight.log["/power"]
    voltage = power.numbers("voltage")
    if signals.peak(voltage) > _SUPPLY_MIN:  # some boards do not measure it
        for each in episodes(power.time, -voltage, voltage < _SUPPLY_MIN, 2.0):
            text = f"The autopilot's 5 V supply fell to {-each.worst:.2f} V: a brownout is near."
            yield each.alarm("supply", text)


def _motors(flight: Flight) -> Iterator[Finding]:
    """The three marks of a failed motor. Each is told for the first time only."""
    log = flight.log
    if log.parameters.get("MAV_TYPE", _MULTIROTORS[0]) not in _MULTIROTORS:
        return
    motors, speeds = log["/motors"], log["/motor_speeds"]
    shares = _shares(motors, flight)
    if shares.shape[1] < 4:
        return
    top, bottom = np.fmax.reduce(shares, axis=1), np.fmin.reduce(shares, axis=1)
    # The controller asks ever more of a motor that gives nothing, and ever less of its opposite.
    pinned = (shares > 0.97) & (bottom < 0.25)[:, None]
    if first := _first(flight, motors.time, pinned):
        text = (
            f"Motor {first[1]} was held at full power while another idled: it failed, lost its "
            "propeller, or the vehicle was caught."
        )
        yield Finding(first[0], "alarm", "motor failure", text)
    # Below idle, which is no command that a controller gives.
    cut = ~(shares > -0.02) & (top > 0.2)[:, None]
    if first := _first(flight, motors.time, cut):
        text = f"The output of motor {first[1]} stopped in flight, while the others ran."
        yield Finding(first[0], "alarm", "motor failure", text)
    if "speed" in speeds:
        speed = np.abs(speeds["speed"])
        driven = resample(motors.time, top, speeds.time, 1.0) > 0.1
        stopped = (speed < 0.05 * np.median(speed, axis=1, keepdims=True)) & driven[:, None]
        if first := _first(flight, speeds.time, stopped & (speed > 0.0).any(axis=0)):
            text = f"ESC {first[1]} reported its motor at a standstill, while the others ran."
            yield Finding(first[0], "alarm", "motor failure", text)


def _shares(motors: Topic, flight: Flight) -> Array:
    """(n, motors): 0 at idle and 1 at full power."""
    if "output" not in motors:
        return motors.fields.get("throttle", np.empty((0, 0)))
    # Outputs are in their protocol's unit: PWM from 1000 to 2000 µs and stopped at 900 or 0, DShot
    # up to 1999, DroneCAN up to 8191. The top of the range is often set a little lower.
    outputs = motors["output"]
    highest = signals.peak(outputs)
    running = outputs[flight.is_flying(motors.time) & (outputs > 0.0).all(axis=1)]
    idle = 950.0 if highest < 2300.0 and signals.least(running) >= 850.0 else 0.0
    top = max(highest, 1850.0 if highest < 2300.0 else 7500.0)
    return np.where(outputs > 0.0, (outputs - idle) / (top - idle), math.nan)


def _first(flight: Flight, time: Array, flags: NDArray[np.bool_]) -> tuple[float, int] | None:
    """When a motor's flag first stays up in flight, and its number."""
    flying, bridge = flight.is_flying(time), 1.5 * signals.usual_period(time)
    starts = [
        (each.start, motor)
        for motor, column in enumerate(flags.T, start=1)
        for each in episodes(time, time, column & flying, bridge)
        if each.seconds >= _FAILURE_TIME
    ]
    return min(starts, default=None)


CHECKS = (_battery, _supply, _motors)
