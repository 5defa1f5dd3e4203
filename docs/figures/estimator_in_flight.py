"""The EKF against simulator truth in closed loop, through a flip, with and without faults."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

import flightstack
from flightstack.analysis.summary import summarize

# Each is centred on the instant of the highest body rate.
FAULTS = {
    "none": None,
    "mocap missing 0.3 s": {"kind": "mocap_dropout", "duration": 0.3},
    "mocap turned 90° 0.1 s": {"kind": "mocap_flip", "duration": 0.1, "angle_deg": 90, "axis": "y"},
    "mocap turned 180° 0.3 s": {"kind": "mocap_flip", "duration": 0.3},
    "IMU missing 0.1 s": {"kind": "imu_dropout", "duration": 0.1},
}


def errors(log, start, end):
    """Estimate less truth in position, velocity and attitude: samples × 3 × 3."""
    truth, estimate = log["/truth"].between(start - 0.1, end + 0.1), log["/estimate"]
    estimate = estimate.between(start, end)
    linear = [
        estimate[field] - CubicSpline(truth.time, truth[field])(estimate.time)
        for field in ("position", "velocity")
    ]
    true, estimated = (
        Rotation.from_quat(topic["quaternion_wxyz"], scalar_first=True)
        for topic in (truth, estimate)
    )
    turn = estimated * RotationSpline(truth.time, true)(estimate.time).inv()
    return np.stack([*linear, turn.as_rotvec()], axis=1)


def fly(mission, seed, fault, path):
    rig = flightstack.load_rig(None, {"sim.fault": [fault] if fault else []})
    result = flightstack.fly(mission, rig, seed=seed, log=path, overwrite=True)
    log = flightstack.read_log(path)
    return result.outcome, log, max(summarize(log).steps, key=lambda step: step.rate_max)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mission", nargs="?", default="flip")
    parser.add_argument("seeds", nargs="?", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="one flight, to test this script")
    arguments = parser.parse_args()
    mission, seeds = arguments.mission, 1 if arguments.quick else arguments.seeds
    print("| Fault | Completed | Position | Velocity | Attitude | Largest step | NIS | Tracking |")
    with tempfile.TemporaryDirectory() as folder:
        for name, fault in list(FAULTS.items())[: 1 if arguments.quick else None]:
            rows, completed = [], 0
            for seed in range(seeds):
                if fault is None:
                    outcome, log, step = fly(mission, seed, None, Path(folder) / "log.mcap")
                    truth, events = log["/truth"], log["/event"]
                    fastest = truth.time[np.linalg.norm(truth["body_rates"], axis=1).argmax()]
                    middle = fastest - events.time[events.text("kind") == "arm"][0]
                else:
                    timed = fault | {"at": float(middle - fault["duration"] / 2.0)}
                    outcome, log, step = fly(mission, seed, timed, Path(folder) / "log.mcap")
                completed += outcome == "completed"
                error = errors(log, step.start, step.end)
                innovations = log["/innovation"].between(step.start, step.end)
                rows.append(
                    [
                        *np.linalg.norm(error, axis=2).max(axis=0),
                        np.linalg.norm(np.diff(error[:, 0], axis=0), axis=1).max(),
                        innovations["nis"][innovations["accepted"] > 0].mean(),
                        step.position_rmse,
                    ]
                )
            position, velocity, attitude, jump, nis, tracking = np.max(rows, axis=0)
            print(
                f"| {name} | {completed}/{seeds} | {1e3 * position:.1f} mm | "
                f"{1e3 * velocity:.0f} mm/s | {np.degrees(attitude):.2f}° | {1e3 * jump:.1f} mm | "
                f"{nis:.1f} | {1e3 * tracking:.1f} mm |",
                flush=True,
            )


if __name__ == "__main__":
    main()
