"""How well `identify` finds randomly altered vehicles, and how often its intervals cover them.

The five shipped airframes take turns. Each is flown from a file with only version 1's keys.
"""

import argparse
import tempfile
from collections import defaultdict
from itertools import chain
from pathlib import Path

import numpy as np

import flightstack
from flightstack.analysis.identification import identify
from flightstack.analysis.summary import summarize
from flightstack.config.airframe import shipped_airframes
from flightstack.hardware.mavlink.parameters import required_parameters
from flightstack.sim.rotors import Rotors
from flightstack.sim.settings import SimSettings

SCATTER = {
    "mass_scale": (0.85, 1.15),
    "inertia_scale": (0.8, 1.2),
    "motor_lag_scale": (0.7, 1.5),
    "drag_scale": (0.6, 1.6),
    "flapping_scale": (0.5, 1.5),
    "yaw_lead_scale": (0.6, 1.4),
    "command_delay": (0.01, 0.04),
}
AXES = ("roll", "pitch", "yaw")


def altered(seed):
    """The rig's overrides for one vehicle."""
    names, random = list(shipped_airframes()), np.random.default_rng(seed)
    name = names[seed % len(names)]
    newer = {"aerodynamics", "yaw_lead", "rotor_speed_max"}
    believed = flightstack.load_airframe(name).model_dump(exclude=newer)
    scatter = {f"sim.{key}": round(random.uniform(*span), 3) for key, span in SCATTER.items()}
    return {"airframe": believed, "sim.airframe": name} | scatter


def truths(sim):
    """By kind, then by name. Without a weighed mass, forces come out per believed mass."""
    airframe, light = sim.airframe, 1.0 / sim.mass_scale
    rotors = Rotors(airframe, sim)

    def each(name, axes, values, factor):
        return {f"{name}_{axis}": factor * x for axis, x in zip(axes, values, strict=True)}

    single = {
        "thrust_gain": light,
        "motor_lag": sim.motor_lag_scale * airframe.motor_lag,
        "command_delay": sim.command_delay,
        "translational_lift": light * rotors.translational_lift,
        "yaw_lead": rotors.yaw_lead,
    }
    quick = 1.0 / sim.inertia_scale[0]
    return {name: {name: value} for name, value in single.items()} | {
        "drag": each("drag", "xyz", rotors.drag, light),
        "frame_drag": each("frame_drag", "xyz", rotors.frame_drag, light),
        "flapping": each("flapping", AXES[:2], rotors.flapping, light),
        **{
            f"rate_{term}": each(f"rate_{term}", AXES, getattr(airframe.rate_loop, term), quick)
            for term in ("gain", "integral_gain", "derivative_gain")
        },
    }


def fly(mission, overrides, seed, log):
    if not log.exists():
        flightstack.fly(mission, flightstack.load_rig(None, overrides), seed=seed, log=log)
    return log


def rate_parameters(airframe):
    link = {"mavlink.address": "udpin:127.0.0.1:14540"}  # never opened
    rig = flightstack.load_rig(None, link | {"airframe": airframe.model_dump()})
    return [each for each in required_parameters(rig) if "RATE_" in each.name]


def passes_preflight(flown, fitted):
    pairs = zip(rate_parameters(flown), rate_parameters(fitted), strict=True)
    return all(asked.allows(onboard.value) for onboard, asked in pairs)


def trial(seed, mission, manoeuvres, folder, results):
    vehicle = altered(seed)
    rig = flightstack.load_rig(None, vehicle)
    try:
        found = identify(fly(mission, vehicle, seed, folder / f"{Path(mission).stem}-{seed}.mcap"))
    except flightstack.InputError as error:
        print(f"vehicle {seed} is left out: {error.cause}")
        return
    for kind, members in truths(rig.table(SimSettings)).items():
        for name, truth in members.items():
            each = found.estimates[name]
            error = each.value - truth
            share = error / truth if truth else np.nan
            results[kind].append((each.determined, share, error / each.deviation))
    results["passes"].append(passes_preflight(rig.airframe, found.airframe))
    fitted = {
        "airframe": found.airframe.model_dump(),
        "control.delay": found.estimates["command_delay"].best,
    }
    for name in manoeuvres:
        logs = [
            fly(name, vehicle | change, seed, folder / f"{name}-{seed}-{len(change)}.mcap")
            for change in ({}, fitted)
        ]
        steps = [summarize(log).step(name) for log in logs]
        results[name].append([np.nan if each is None else each.position_rmse for each in steps])


def report(results, manoeuvres):
    passes, errors = results.pop("passes"), {name: results.pop(name) for name in manoeuvres}
    print("| Parameter | Told | Median error | Worst error | Within 2σ | Mean, in σ | RMS, in σ |")
    for kind, rows in (*results.items(), ("all", list(chain(*results.values())))):
        told = np.array([row[1:] for row in rows if row[0]]).reshape(-1, 2)
        figures = [f"{len(told)} of {len(rows)}"]
        if len(told):
            share, z = np.abs(np.nan_to_num(told[:, 0])), told[:, 1]
            figures += [f"{each:.1%}" for each in (np.median(share), share.max())]
            figures += [
                f"{np.mean(abs(z) < 2):.0%}",
                f"{z.mean():+.1f}",
                f"{np.mean(z**2) ** 0.5:.1f}",
            ]
        print(f"| {kind} | {' | '.join(figures)} |")
    print(f"{sum(passes)} of {len(passes)} files pass the pre-flight check of the rate gains")
    for name, pairs in errors.items():
        before, after = 100.0 * np.nanmedian(pairs, axis=0)
        print(f"{name}: median RMSE {before:.1f} cm, and {after:.1f} cm with the fitted file")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vehicles", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000, help="of the first vehicle")
    parser.add_argument("--mission", default="identify", help="the flight that is fitted")
    parser.add_argument("--then", nargs="*", default=[], help="missions to fly before and after")
    parser.add_argument("--logs", type=Path, help="a folder that keeps the flights for reuse")
    parser.add_argument("--quick", action="store_true", help="one vehicle, one flip")
    arguments, results = parser.parse_args(), defaultdict(list)
    seeds, mission = (
        ([1], "flip")
        if arguments.quick
        else (range(arguments.seed, arguments.seed + arguments.vehicles), arguments.mission)
    )
    with tempfile.TemporaryDirectory() as scratch:
        for seed in seeds:
            trial(seed, mission, arguments.then, arguments.logs or Path(scratch), results)
    report(results, arguments.then)


if __name__ == "__main__":
    main()
