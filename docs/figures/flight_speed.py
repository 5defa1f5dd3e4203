"""The MPC's solve time in flight, and the whole simulation's speed and memory on one core."""

import argparse
import os
import resource
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import flightstack
from flightstack.analysis.summary import summarize


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024.0


def measure(mission, rig=None):
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        result = flightstack.fly(mission, rig, log=Path(folder) / "flight.mcap")
        seconds, memory = time.perf_counter() - began, peak_megabytes()
        summary, size = summarize(result.log), result.log.stat().st_size / 1e6
    solver = summary.solver
    return (
        f"{result.outcome} | {1e3 * solver.seconds_median:.2f} | {1e3 * solver.seconds_p99:.2f} | "
        f"{solver.converged_share:.1%} | {summary.duration / seconds:.1f}× | "
        f"{memory:.0f} | {size:.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hour", action="store_true", help="also fly circles for an hour")
    parser.add_argument("--quick", action="store_true", help="one flight, to test this script")
    arguments = parser.parse_args()
    if not arguments.quick:
        measure("flip")  # loads the libraries and the kernels
    print(
        "| Mission | Outcome | Solve median, ms | 99th, ms | Converged | Speed | Peak MB | Log MB |"
    )
    missions = ("flip", "power_loop", "step_flip", "figure_eight", "slalom")
    for name in missions[:1] if arguments.quick else missions:
        print(f"| {name} | {measure(name)} |", flush=True)
    if arguments.hour:
        rig = flightstack.load_rig(None, {"sim.battery_drain_scale": 0})
        for minutes in (1, 60):
            laps = {"do": "circle", "radius": 1.5, "speed": 2.0, "laps": 12.74 * minutes}
            mission = flightstack.build_mission({"step": [{"do": "takeoff", "height": 1.5}, laps]})
            print(f"| {minutes} min of circles | {measure(mission, rig)} |", flush=True)


if __name__ == "__main__":
    main()
