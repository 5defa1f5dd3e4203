"""Runs the fit, and states what it found."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flightstack.analysis.flight_configuration import setting
from flightstack.analysis.identification.airframe import fitted_airframe
from flightstack.analysis.identification.estimates import CONTRADICTION, Estimate, estimates_of
from flightstack.analysis.identification.fitting import Band, fit
from flightstack.analysis.identification.models import RATE_AXES, Model
from flightstack.analysis.identification.recording import (
    STEP,
    TOPICS,
    Recording,
    low_pass,
    recording_of,
)
from flightstack.analysis.identification.unknowns import nuisances_of, parameters_of, ratios_of
from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.errors import InputError
from flightstack.formatting import number, table
from flightstack.log import read_log

_REMEDY = "Fly the mission 'identify'; if this was it, lengthen its excite step."
_ESSENTIAL = ("thrust_gain", "motor_lag", "command_delay")
_EXPLAINED_MIN = 0.8  # of a gyro's variance, below which the rate loop is not the modelled one
_SHOWN_BAND = 8.0  # Hz; above it the signals are mostly vibration
_SIGNALS = {"thrust": 2, "roll": 3, "pitch": 4, "yaw": 5}  # columns of the model
# Label and scale, by the start of a parameter's name.
_WORDING = {
    "thrust_gain": ("thrust gain", 1.0),
    "thrust_curvature": ("thrust curvature", 1.0),
    "motor_lag": ("motor lag (ms)", 1e3),
    "command_delay": ("command delay (ms)", 1e3),
    "drag_": ("drag, {} (N per m/s)", 1.0),
    "frame_drag_": ("frame drag, {} (N per (m/s)²)", 1.0),
    "translational_lift": ("translational lift (N per (m/s)²)", 1.0),
    "flapping_": ("flapping, {} (mN m per m/s)", 1e3),
    "yaw_lead": ("yaw lead (ms)", 1e3),
    "rate_gain_": ("rate gain, {} (1/s)", 1.0),
    "rate_integral_gain_": ("rate integral gain, {} (1/s²)", 1.0),
    "rate_derivative_gain_": ("rate derivative gain, {}", 1.0),
}


@dataclass(frozen=True)
class Fit:
    """One signal in free flight, without its vibration."""

    time: Array
    measured: Array
    modelled: Array
    before: Array  # what the model gave with the values that the flight was flown with

    @property
    def explained(self) -> float:
        """The share of the measurement's variance that the model accounts for."""
        return float(1.0 - np.var(self.measured - self.modelled) / (np.var(self.measured) + 1e-12))


@dataclass(frozen=True)
class Identification:
    log: Path
    seconds: float  # of free flight that went into the fits
    estimates: dict[str, Estimate]  # in SI units
    airframe: Airframe  # as flown, with every determined value replaced
    arena: dict[str, Any] | None  # the flight's, as its rig had it
    fits: dict[str, Fit]  # thrust, and the body rates

    @property
    def too_gentle(self) -> bool:
        return not all(self.estimates[name].determined for name in _ESSENTIAL)

    @property
    def verdict(self) -> str:
        missing = [name for name, each in self.estimates.items() if not each.determined]
        if self.too_gentle:
            names = ", ".join(name.replace("_", " ") for name in _ESSENTIAL if name in missing)
            return f"The flight was too gentle to tell: {names}. {_REMEDY}"
        if odd := self._odd_gains():
            return (
                f"The rate loop does not answer as the airframe says: {', '.join(odd)}. The file "
                "keeps the ratios of the gains; compare them with the autopilot's parameters."
            )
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
            label, scale = _WORDING[start]
            decimals = min(max(1 - math.floor(math.log10(2 * scale * each.deviation)), 0), 8)
            found = [number(scale * value, decimals) for value in (each.value, 2 * each.deviation)]
            before = number(scale * each.before, decimals)
            label = label.format(name.removeprefix(start))
            rows.append([label, before, *(found if each.determined else ["cannot tell", ""])])
        shares = ", ".join(
            f"{name} {max(each.explained, 0.0):.0%}" for name, each in self.fits.items()
        )
        quality = f"Variance explained over {self.seconds:.1f} s of free flight: {shares}."
        return f"{table(rows)}\n\n{quality}\n{self.verdict}"

    def _odd_gains(self) -> list[str]:
        """The integral and derivative gains that are clearly not those of the fitted file."""
        odd = []
        for term in ("integral_gain", "derivative_gain"):
            for axis, kept in zip(RATE_AXES, getattr(self.airframe.rate_loop, term), strict=True):
                each = self.estimates[f"rate_{term}_{axis}"]
                if each.determined and abs(each.value - kept) > CONTRADICTION * each.deviation:
                    odd.append(f"{term.replace('_', ' ')} in {axis}")
        return odd


def identify(log: str | Path, *, mass: float | None = None) -> Identification:
    """Fit the thrust curve, the motors, the command delay, the air and the rate loop to a flight.

    A flight shows only force per mass. `mass`, in kg from a scale, replaces the airframe's.
    """
    flight = read_log(log, TOPICS)
    data = recording_of(flight)
    if mass is not None and not 0.01 <= mass <= 100.0:
        raise InputError(f"must be 0.01 to 100 kg, not {mass:g}", key="mass")
    heavier = 1.0 if mass is None else mass / data.airframe.mass
    parameters, ratios = parameters_of(data), ratios_of(data)
    unknowns = {**parameters, **nuisances_of(data)}
    flown = {name: each.start for name, each in (unknowns | ratios).items()}
    model, band = Model(data), Band(data.taper, STEP)
    tied = fit(lambda values: model(flown | dict(values)), unknowns, data.measured, band)
    free = fit(model, unknowns | ratios, data.measured, band, tied.values)
    estimates, held = estimates_of(tied, free, parameters, ratios)
    fits = _fits(data, model(free.values), model(flown))
    lively = data.is_lively
    for name, each in estimates.items():
        if name in parameters and parameters[name].per_mass:
            each = replace(each, value=heavier * each.value, deviation=heavier * each.deviation)
        axis = name.rpartition("_")[2] if name != "yaw_lead" else "yaw"
        unexplained = axis in RATE_AXES and fits[axis].explained < _EXPLAINED_MIN
        if unexplained or not (lively or name == "thrust_gain"):
            each = replace(each, determined=False)
        estimates[name] = each
    bend = estimates["thrust_curvature"]
    curvature = bend.before if "thrust_curvature" in held else bend.best
    airframe = fitted_airframe(data, estimates, curvature, heavier, flight.path)
    has_arena = math.isfinite(setting(flight.rig, "arena.margin"))
    arena = flight.rig["arena"] if flight.rig and has_arena else None
    return Identification(flight.path, data.seconds, estimates, airframe, arena, fits)


def _fits(data: Recording, modelled: Array, before: Array) -> dict[str, Fit]:
    rows = np.flatnonzero(data.taper > 0.5 * data.taper.max())[::4]
    smooth = np.array(
        [low_pass(each, _SHOWN_BAND)[rows] for each in (data.measured, modelled, before)]
    )
    return {name: Fit(data.time[rows], *smooth[:, :, column]) for name, column in _SIGNALS.items()}
