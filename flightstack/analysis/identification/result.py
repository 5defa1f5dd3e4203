"""Runs the fits, and states what they found."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flightstack.analysis.flight_configuration import setting
from flightstack.analysis.identification import models
from flightstack.analysis.identification.fitting import Estimate, Fit
from flightstack.analysis.identification.recording import TOPICS, Recording, recording_of
from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.schema import validate
from flightstack.errors import InputError
from flightstack.formatting import number, table
from flightstack.log import read_log

RATE_AXES = ("roll", "pitch", "yaw")

_REMEDY = "Fly the mission 'identify'; if this was it, lengthen its excite step."
_ESSENTIAL = ("thrust_gain", "motor_lag", "command_delay")
_EXPLAINED_MIN = 0.8  # of a gyro's variance, below which the rate loop is not the modelled one
# Label, scale and decimals, by the start of a parameter's name.
_WORDING = {
    "thrust_gain": ("thrust gain", 1.0, 3),
    "thrust_curvature": ("thrust curvature", 1.0, 2),
    "motor_lag": ("motor lag (ms)", 1e3, 1),
    "command_delay": ("command delay (ms)", 1e3, 1),
    "drag_": ("drag, {} (N per m/s)", 1.0, 3),
    "rate_gain_": ("rate gain, {} (1/s)", 1.0, 1),
    "rate_integral_gain_": ("rate integral gain, {} (1/s²)", 1.0, 0),
    "rate_derivative_gain_": ("rate derivative gain, {}", 1.0, 2),
}


@dataclass(frozen=True)
class Identification:
    log: Path
    seconds: float  # of free flight that went into the fits
    estimates: dict[str, Estimate]  # in SI units
    airframe: Airframe  # as flown, with every determined value replaced
    arena: dict[str, Any] | None  # the flight's, as its rig had it
    fits: dict[str, Fit]  # thrust, and the body rates that were fitted

    @property
    def too_gentle(self) -> bool:
        return not all(self.estimates[name].determined for name in _ESSENTIAL)

    @property
    def verdict(self) -> str:
        missing = [name for name, each in self.estimates.items() if not each.determined]
        if self.too_gentle:
            names = ", ".join(name.replace("_", " ") for name in _ESSENTIAL if name in missing)
            return f"The flight was too gentle to tell: {names}. {_REMEDY}"
        if missing:
            return "Where the flight was too gentle to tell, the value it was flown with is kept."
        return "The flight determines every parameter."

    def as_json(self) -> dict[str, Any]:
        """Each parameter by name, or None where the flight cannot tell."""
        return {
            "log": str(self.log),
            **{
                name: each.value if each.determined else None
                for name, each in self.estimates.items()
            },
            "too_gentle": self.too_gentle,
            "verdict": self.verdict,
            "seconds": self.seconds,
            "explained": {name: each.explained for name, each in self.fits.items()},
            "estimates": {name: asdict(each) for name, each in self.estimates.items()},
        }

    def text(self) -> str:
        rows = [["", "flown with", "fitted", "± 2σ"]]
        for name, each in self.estimates.items():
            start = next(start for start in _WORDING if name.startswith(start))
            label, scale, decimals = _WORDING[start]
            found = [number(scale * value, decimals) for value in (each.value, 2 * each.deviation)]
            before = number(scale * each.before, decimals)
            label = label.format(name.removeprefix(start))
            rows.append([label, before, *(found if each.determined else ["cannot tell", ""])])
        shares = ", ".join(
            f"{name} {max(each.explained, 0.0):.0%}" for name, each in self.fits.items()
        )
        quality = f"Variance explained over {self.seconds:.1f} s of free flight: {shares}."
        return f"{table(rows)}\n\n{quality}\n{self.verdict}"


def identify(log: str | Path, *, mass: float | None = None) -> Identification:
    """Fit the thrust curve, motor lag, command delay, drag and rate loop to a flight.

    A flight shows only force per mass. `mass`, in kg from a scale, replaces the airframe's.
    """
    flight = read_log(log, TOPICS)
    data = recording_of(flight)
    if mass is not None and not 0.01 <= mass <= 100.0:
        raise InputError(f"must be 0.01 to 100 kg, not {mass:g}", key="mass")
    heavier = 1.0 if mass is None else mass / data.airframe.mass
    thrust = models.fit_thrust(data)
    lag, delay = thrust.estimates["lag"], thrust.estimates["delay"]
    fits = {"thrust": thrust}
    estimates = {
        "thrust_gain": _scaled(thrust.estimates["gain"], heavier),
        "thrust_curvature": thrust.estimates["curvature"],
        "motor_lag": lag,
        "command_delay": delay,
    }
    drags = (models.fit_drag(data, 0), models.fit_drag(data, 1), thrust)
    for name, each in zip("xyz", drags, strict=True):
        estimates[f"drag_{name}"] = _scaled(each.estimates["drag"], heavier)
    if delay.determined:
        for axis, name in enumerate(RATE_AXES):
            fits[name] = models.fit_rate_loop(data, axis, lag.value, delay.value)
            estimates |= _rate_gains(data, axis, fits[name], lag, delay)
    airframe = _fitted_airframe(data, estimates, heavier, flight.path)
    has_arena = math.isfinite(setting(flight.rig, "arena.margin"))
    arena = flight.rig["arena"] if flight.rig and has_arena else None
    return Identification(flight.path, data.seconds, estimates, airframe, arena, fits)


def _scaled(estimate: Estimate, factor: float) -> Estimate:
    return replace(estimate, value=factor * estimate.value, deviation=factor * estimate.deviation)


def _rate_gains(
    data: Recording, axis: int, found: Fit, lag: Estimate, delay: Estimate
) -> dict[str, Estimate]:
    # What is missing from the delay is in the lag, and the gains share that doubt.
    other = models.fit_rate_loop(
        data, axis, lag.value + lag.deviation, delay.value - delay.deviation
    )
    gain, integral, derivative = (
        replace(
            each, deviation=math.hypot(each.deviation, other.estimates[name].value - each.value)
        )
        for name, each in found.estimates.items()
    )
    gain = replace(gain, determined=gain.determined and found.explained >= _EXPLAINED_MIN)
    estimates = {f"rate_gain_{RATE_AXES[axis]}": gain}
    for term, ratio in (("integral", integral), ("derivative", derivative)):
        estimates[f"rate_{term}_gain_{RATE_AXES[axis]}"] = Estimate(
            gain.value * ratio.value,
            math.hypot(gain.value * ratio.deviation, ratio.value * gain.deviation),
            gain.before * ratio.before,
            gain.determined and ratio.determined,
        )
    return estimates


def _fitted_airframe(
    data: Recording, estimates: dict[str, Estimate], heavier: float, log: Path
) -> Airframe:
    best = {name: each.best for name, each in estimates.items()}
    old, hover = data.airframe, models.hover_throttle(data)
    # Full force is far beyond the throttles flown, so noise in the curvature would move it much.
    bend = estimates["thrust_curvature"]
    if abs(bend.value - bend.before) < 3.0 * bend.deviation:
        best["thrust_curvature"] = bend.before
    # The gain holds at the hover throttle; the curvature carries it on to full force.
    was, now = (
        models.curve_share(hover, curvature)
        for curvature in (old.thrust_curve.curvature, best["thrust_curvature"])
    )
    fitted: dict[str, Any] = old.model_dump() | {
        "mass": old.mass * heavier,
        "motor_force_max": old.motor_force_max * best["thrust_gain"] * was / now,
        "motor_lag": best["motor_lag"],
        "drag": [best[f"drag_{axis}"] for axis in "xyz"],
    }
    fitted["thrust_curve"]["curvature"] = best["thrust_curvature"]
    for term in ("gain", "integral_gain", "derivative_gain"):
        flown = zip(RATE_AXES, fitted["rate_loop"][term], strict=True)
        fitted["rate_loop"][term] = [
            best.get(f"rate_{term}_{axis}", value) for axis, value in flown
        ]
    new = validate(Airframe, fitted, log, "the fitted airframe")
    # The autopilot's own gains have not changed, so a slower answer means more inertia.
    roll, pitch, yaw = (_autopilot_gains(old) / _autopilot_gains(new)).tolist()
    x, y, z = new.inertia
    spread = (roll * x + pitch * y) / (x + y)  # yaw shows only torque per inertia
    fitted |= {
        "inertia": [roll * x, pitch * y, spread * z],
        "yaw_lever": old.yaw_lever * spread / yaw,
    }
    return validate(Airframe, fitted, log, "the fitted airframe")


def _autopilot_gains(airframe: Airframe) -> Array:
    """Throttle per rate error, up to each axis's lever."""
    slope = airframe.hover_slope
    return np.multiply(airframe.rate_loop.gain, airframe.inertia) / (airframe.thrust_max * slope)
