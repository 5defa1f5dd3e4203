"""How well `identify` finds a randomly altered simulated vehicle, and what the fit is worth.

Usage: python docs/figures/identify_accuracy.py [VEHICLES]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import flightstack
from flightstack.analysis.identification import identify
from flightstack.analysis.summary import summarize
from flightstack.config.airframe import Airframe
from flightstack.config.rig import load_rig

MANOEUVRES = ("flip", "power_loop")


def fly(mission, overrides, seed, folder):
    rig, log = load_rig(None, overrides), folder / "flight.mcap"
    return flightstack.fly(mission, rig, seed=seed, log=log, overwrite=True)


def trial(seed, folder):
    """The errors of the fit, the same in deviations, and each manoeuvre's RMSE before and after."""
    random, usual = np.random.default_rng(seed), Airframe()
    mass, lag, delay = random.uniform((0.8, 0.6, 0.008), (1.25, 2.0, 0.045)).tolist()
    vehicle = {
        "sim.airframe": usual.model_dump(),  # or else the fitted file would change the vehicle too
        "sim.mass_scale": mass,
        "sim.motor_lag_scale": lag,
        "sim.command_delay": round(delay, 3),
        "sim.inertia_scale": random.uniform(0.8, 1.2),
        "sim.drag_scale": random.uniform(0.5, 2.0),
    }
    flight = fly("identify", vehicle, seed, folder)
    found = identify(flight.log)
    truths = {
        "thrust_gain": 1.0 / mass,
        "motor_lag": lag * usual.motor_lag,
        "command_delay": round(delay, 3),
    }
    fits = [found.estimates[name] for name in truths]
    errors = np.array([each.best for each in fits]) - list(truths.values())
    fitted = {"airframe": found.airframe.model_dump(), "control.delay": fits[2].best}
    rmse = [
        summarize(fly(name, vehicle | change, seed, folder).log).step(name).position_rmse
        for name in MANOEUVRES
        for change in ({}, fitted)
    ]
    shown = errors * (100.0 * mass, 100.0 / truths["motor_lag"], 1e3)
    row = [*shown, *errors / [each.deviation for each in fits], *(100.0 * np.array(rmse))]
    print(f"{seed:4} {flight.outcome:10}", *(f"{value:6.2f}" for value in row), flush=True)
    return row


def main():
    print("seed outcome     gain %  lag % delay ms | the same in σ | RMSE cm, before and after")
    with tempfile.TemporaryDirectory() as folder:
        count = int(sys.argv[1]) if sys.argv[1:] else 20
        rows = np.abs([trial(seed, Path(folder)) for seed in range(count)])
    gain, lag, delay = rows[:, :3].max(axis=0)
    print(f"worst error: thrust gain {gain:.2f}%, motor lag {lag:.1f}%, delay {delay:.1f} ms")
    print("within 2σ:", *(f"{share:.0%}" for share in (rows[:, 3:6] < 2.0).mean(axis=0)))
    for name, before, after in zip(MANOEUVRES, rows.T[6::2], rows.T[7::2], strict=True):
        lower = (after < before).sum()
        print(
            f"{name} RMSE: mean {before.mean():.2f} cm, worst {before.max():.2f} cm; with the fit "
            f"{after.mean():.2f} and {after.max():.2f} cm; lower in {lower} of {count}"
        )


if __name__ == "__main__":
    main()
