"""Position RMSE over each manoeuvre in cm, the simulator's truth against the reference.

A cell is the median over the seeds and, in brackets, the worst.
"""

import argparse
import logging
import math
import subprocess
import sys
import tempfile
from collections import Counter
from itertools import cycle, product
from pathlib import Path

import numpy as np

import flightstack
from flightstack.analysis.summary import summarize
from flightstack.control.response import Gains
from flightstack.control.tracker import tracker_gains

AIRFRAMES = ("default", "crazyflie", "hummingbird", "racer", "x500")
MISSIONS = ("flip", "power_loop", "figure_eight")
LATER_KEYS = {"aerodynamics", "yaw_lead", "rotor_speed_max"}
FIELD = {"arena.size": [80.0, 80.0, 12.0]}
FAST = (("circle", 9.0), ("figure_eight", 11.0))  # and the radius
SHAKEN = {"sim.accelerometer_vibration": 8.0, "sim.gyro_vibration": 0.4}
UNKNOWN = {
    "40 ms more delay": {"sim.command_delay": 0.06},
    "70 ms more delay": {"sim.command_delay": 0.09},
    "doubled lag": {"sim.motor_lag_scale": 2.0},
    "1.6× lag, 25 ms more delay": {"sim.motor_lag_scale": 1.6, "sim.command_delay": 0.045},
}
CONTESTS = (
    ("default", "flip", "", {}),
    ("hummingbird", "power_loop", "", {}),
    ("crazyflie", "flip", ": 72 ms of lag", {}),
    ("racer", "power_loop", ", lag doubled", {"sim.motor_lag_scale": 2.0}),
    ("x500", "power_loop", ", 20% heavier: it just saturates", {"sim.mass_scale": 1.2}),
    ("default", "power_loop", ", motors at 60%: it saturates", {"sim.motor_gain": [0.6] * 4}),
)
MOVES = ((2, 1, 1), (0, 0, 1), (2, 1, 0), (2, 0, 0))  # of the tracker's gains, in steps of 25%


def version_1(name):
    """The shipped vehicle, flown from a file that says nothing of the air or the rotors."""
    airframe = flightstack.load_airframe(name)
    return {"airframe": airframe.model_dump(exclude=LATER_KEYS), "sim.airframe": name}


def fast_laps(step, radius):
    laps = {"do": step, "radius": radius, "speed": 15.0}
    return flightstack.build_mission({"step": [{"do": "takeoff", "height": 4.0}, laps]})


class Bench:
    def __init__(self, folder, seeds):
        self.folder, self.seeds = folder, seeds
        self.log = folder / "flight.mcap"

    def fly(self, mission, keys, seed, step=None, rig=None):
        """The outcome, and the error; infinite unless it completed."""
        rig = flightstack.load_rig(rig, keys)
        result = flightstack.fly(mission, rig, seed=seed, log=self.log, overwrite=True)
        if result.outcome != "completed":
            return result.outcome, math.inf
        return result.outcome, 100.0 * summarize(self.log).step(step or mission).position_rmse

    def errors(self, mission, keys, **options):
        return [self.fly(mission, keys, seed, **options)[1] for seed in range(self.seeds)]

    def cell(self, mission, keys, **options):
        try:
            return describe(self.errors(mission, keys, **options))
        except flightstack.RefusedError:
            return "refused"

    def identified(self, keys, mission, step):
        """The same keys, with the airframe file that `identify` writes after one flight."""
        self.fly(mission, keys, 100, step)
        out = Path(tempfile.mkdtemp(dir=self.folder))
        command = [sys.executable, "-m", "flightstack", "identify", self.log, "--out", out]
        subprocess.run(command, check=True, capture_output=True)
        return keys | {"airframe": str(out / "airframe.toml")}

    def best_tracker(self, mission, keys):
        """The best gains that complete on every seed, and their errors.

        A pattern search on a seed of its own goes out from the derived gains. Gains near
        instability may be lucky there, so the best few are ranked again on two more such seeds.
        """
        derived = np.array(tracker_gains(flightstack.load_rig(None, keys).airframe))
        tried = {}

        def tuned(steps):
            gains = dict(zip(Gains._fields, derived * 1.25 ** np.array(steps), strict=True))
            return keys | {"control.controller": "geometric", "airframe.tracker": gains}

        def error(steps):
            if steps not in tried:
                tried[steps] = self.fly(mission, tuned(steps), 100)[1]
            return tried[steps]

        def again(steps):
            others = [self.fly(mission, tuned(steps), seed)[1] for seed in (101, 102)]
            return tried[steps] + sum(others)

        best, last = (0, 0, 0), None
        while best != last:
            last = best
            for move, sign in product(MOVES, (1, -1)):
                while error(trial := tuple(best + sign * np.array(move))) < 0.98 * error(best):
                    best = trial
        ranked = sorted(tried, key=tried.get)
        for steps in (*sorted(ranked[:4], key=again), *ranked[4:]):
            errors = []
            while len(errors) < self.seeds and math.inf not in errors:
                errors.append(self.fly(mission, tuned(steps), len(errors))[1])
            if math.inf not in errors:
                return tuned(steps)["airframe.tracker"], errors
        return {}, [math.inf]


def describe(errors):
    failed = np.isinf(errors).sum()
    worst = f"{failed} not completed" if failed else f"{max(errors):.2f}"
    return f"{np.median(errors):.2f} ({worst})"


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def airframes(bench):
    row("Airframe", *MISSIONS)
    for name in AIRFRAMES:
        row(name, *(bench.cell(mission, version_1(name)) for mission in MISSIONS))


def identified(bench):
    row("After identify", *MISSIONS)
    for name in ("default", "racer"):
        keys = bench.identified(version_1(name), "identify", "excite")
        row(name, *(bench.cell(mission, keys) for mission in MISSIONS))


def fast(bench):
    for step, radius in FAST:
        mission = fast_laps(step, radius)
        keys = bench.identified(version_1("racer") | FIELD, mission, step)
        row(f"racer, {step} of {radius:g} m at 15 m/s", bench.cell(mission, keys, step=step))


def vibration(bench):
    for mission in ("hover", "flip"):
        row(f"{mission}, 8 m/s²", bench.cell(mission, SHAKEN))


def unknown(bench):
    row("flip, unknown to the controller", "Outcomes", "RMSE")
    for label, keys in UNKNOWN.items():
        seeds = range(len(AIRFRAMES) * math.ceil(bench.seeds / len(AIRFRAMES)))
        flights = [
            bench.fly("flip", version_1(name) | keys, seed)
            for seed, name in zip(seeds, cycle(AIRFRAMES))
        ]
        outcomes, errors = zip(*flights, strict=True)
        counts = ", ".join(f"{count} {outcome}" for outcome, count in Counter(outcomes).items())
        row(label, counts, describe(errors))


def tracker(bench):
    row("Case", "MPC", "Tracker", "Its best gains", "MPC better by")
    for name, mission, remark, changes in CONTESTS:
        keys = version_1(name) | changes
        ours, (tuned, theirs) = bench.errors(mission, keys), bench.best_tracker(mission, keys)
        gains = ", ".join(f"{gain:.3g}" for gain in tuned.values())
        better = f"{1.0 - np.median(ours) / np.median(theirs):.0%}"
        row(f"{name} {mission}{remark}", describe(ours), describe(theirs), gains, better)


TABLES = {
    each.__name__: each for each in (airframes, identified, fast, vibration, unknown, tracker)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--quick", action="store_true", help="two flights, to test this script")
    arguments = parser.parse_args()
    logging.getLogger("flightstack").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), 1 if arguments.quick else arguments.seeds)
        for name in ["vibration"] if arguments.quick else arguments.tables:
            TABLES[name](bench)
            print()


if __name__ == "__main__":
    main()
