"""Sweeps each fault over the phases of a flip and a loop, and prints the survival table."""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np

import flightstack
from flightstack.analysis.summary import summarize

FAULTS = {
    "solver fails for 0.1 s": {"kind": "solver_failure", "duration": 0.1},
    "solver late for good": {"kind": "solver_late"},
    "solver gives NaN for good": {"kind": "solver_nan"},
    "mocap missing for 0.3 s": {"kind": "mocap_dropout", "duration": 0.3},
    "mocap turned 90° for 50 ms": {"kind": "mocap_flip", "duration": 0.05, "angle_deg": 90},
    "mocap turned 180° for 50 ms": {"kind": "mocap_flip", "duration": 0.05, "axis": "x"},
    "mocap turned 180° for good": {"kind": "mocap_flip"},
    "mocap lost for good": {"kind": "mocap_dropout"},
    "mocap frozen for good": {"kind": "mocap_frozen"},
    "IMU missing for 0.1 s": {"kind": "imu_dropout", "duration": 0.1},
    "IMU lost for good": {"kind": "imu_dropout"},
    "link lost for 50 ms": {"kind": "link_loss", "duration": 0.05},
    "link lost for good": {"kind": "link_loss"},
    "gust of 10 m/s for 1 s": {"kind": "gust", "duration": 1.0, "wind": [0, 10, 0]},
    "push of 2 g for 0.3 s": {"kind": "push", "duration": 0.3, "force": [0, 4, 0]},
    "battery low": {"kind": "battery_low"},
    "one motor at 60%": {"kind": "motor_failure", "strength": 0.6},
    "one motor dead": {"kind": "motor_failure"},
}
UPRIGHT = [("flip", "climb"), ("flip", "hover"), ("flip", "descent"), ("figure_eight", "5 m/s")]
TURNING = [
    (mission, phase)
    for mission in ("flip", "power_loop")
    for phase in ("entry", 45, 90, 180, 270, 340)
]


def fly(mission, faults, seed):
    with tempfile.TemporaryDirectory() as folder:
        rig = flightstack.load_rig(overrides={"sim.fault": faults})
        result = flightstack.fly(mission, rig, seed=seed, log=Path(folder) / "flight.mcap")
        return result, summarize(result.log), flightstack.read_log(result.log, ["/truth", "/event"])


@cache
def fault_time(mission, phase):
    """Seconds after arming at which a flight without faults is in this phase."""
    _, summary, log = fly(mission, [], 0)
    step, events = summary.step(mission), log["/event"]
    truth = log["/truth"].between(step.start, step.end)
    if phase == "5 m/s":
        time = truth.time[np.linalg.norm(truth["velocity"], axis=1).argmax()]
    elif isinstance(phase, str):
        time = {
            "climb": summary.steps[0].start + 0.8,
            "hover": step.start - 0.45,
            "entry": step.start + 0.25,
            "descent": step.end + 0.8,
        }[phase]
    else:
        turned = -np.degrees(np.cumsum(truth["body_rates"][1:, 1] * np.diff(truth.time)))
        time = truth.time[np.argmax(turned > phase)]
    return float(time - events.time[list(events["kind"]).index("arm")])


def cell(fault, mission, phase, seeds):
    """The worst of several flights: ✓ completed, the speed of an early landing, or ✗ crashed."""
    faults = [FAULTS[fault] | {"at": fault_time(mission, phase)}]
    flights = [fly(mission, faults, seed)[:2] for seed in range(seeds)]
    outcomes = {result.outcome for result, _ in flights}
    if "crashed" in outcomes:
        return "✗"
    speed = max(summary.touchdown_speed for _, summary in flights)
    return "✓" if outcomes == {"completed"} else f"{speed:.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", help="only the faults with this text in their name")
    arguments = parser.parse_args()
    faults = [name for name in FAULTS if arguments.only in name]
    with ProcessPoolExecutor() as pool:
        for columns in (UPRIGHT, TURNING):
            names = (f"{phase}°" if isinstance(phase, int) else phase for _, phase in columns)
            print("\n| Fault | " + " | ".join(names) + " |\n|" + "---|" * (len(columns) + 1))
            for fault in faults:
                cells = [pool.submit(cell, fault, *each, arguments.seeds) for each in columns]
                print(
                    f"| {fault} | " + " | ".join(each.result() for each in cells) + " |", flush=True
                )


if __name__ == "__main__":
    main()
