"""The EKF on a real flight with poses withheld, and its CPU time a tick."""

import argparse
import time
from pathlib import Path

import numpy as np

from flightstack.estimation import Estimator, EstimatorSettings
from flightstack.lie import so3
from flightstack.vehicle import ImuSample, PoseSample

RECORDING = Path("nanobench") / "B3_figure8_fast_rep1.csv"


def gap_errors(path, phase=0.0, settings=None):
    """Position and attitude errors at the ends of 200 ms gaps, one a second from 4 s to 22 s."""
    table = np.genfromtxt(path, delimiter=",", names=True)

    def columns(prefix, letters):
        return np.column_stack([table[prefix + letter] for letter in letters])

    times = table["t"] - table["t"][0]
    withheld = (times >= 4.0 + phase) & (times < 22.0 + phase) & ((times - phase) % 1.0 < 0.2)
    positions, rotations = columns("p", "xyz"), so3.from_quaternions_wxyz(columns("q", "wxyz"))
    gyro, force = columns("imu_gyro_", "xyz"), 9.81 * columns("imu_acc_", "xyz")
    estimator, errors = Estimator(settings or EstimatorSettings()), []
    for row, now in enumerate(times.tolist()):
        estimator.add_imu(ImuSample(now, now, gyro[row], force[row]))
        if not withheld[row]:
            estimator.add_pose(PoseSample(now, now, positions[row], rotations[row]))
        elif not withheld[row + 1]:
            estimate = estimator.estimate()
            distance = np.linalg.norm(estimate.position - positions[row])
            errors.append((distance, so3.angle_between(estimate.rotation, rotations[row])))
    return np.array(errors)


def seconds_a_tick(ticks=5000):
    """With the IMU at 250 Hz and poses at 100 Hz, 10 ms late."""
    random, imu = np.random.default_rng(0), [[] for _ in range(ticks)]
    for now in np.arange(0.001, 0.01 * ticks, 0.004).tolist():
        gyro, force = random.normal(0.0, 0.02, 3), random.normal((0.0, 0.0, 9.81), 0.3)
        imu[int(now / 0.01)].append(ImuSample(now, now, gyro, force))
    poses = [
        PoseSample(now, now, random.normal(0.0, 0.0005, 3), so3.exp(random.normal(0.0, 0.003, 3)))
        for now in (0.01 * np.arange(ticks)).tolist()
    ]
    estimator, start = Estimator(), time.process_time()
    for samples, pose in zip(imu, poses, strict=True):
        for sample in samples:
            estimator.add_imu(sample)
        estimator.add_pose(pose)
        estimator.estimate()
    return (time.process_time() - start) / ticks


def main():
    default = Path(__file__).resolve().parents[3] / "shared" / "data" / RECORDING
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", type=Path, default=default, help="of a NanoBench flight")
    parser.add_argument("--quick", action="store_true", help="only the time, to test this script")
    arguments = parser.parse_args()
    print(f"CPU time a tick: {1e6 * seconds_a_tick():.0f} µs")
    if arguments.quick or not (path := arguments.path).is_file():
        print("No recording is replayed.")
        return
    for name, phases in (("on the second", [0.0]), ("at five phases", np.arange(5) * 0.2)):
        errors = np.vstack([gap_errors(path, phase) for phase in phases]) * (1e3, 180.0 / np.pi)
        rms, worst = np.sqrt((errors**2).mean(axis=0)), errors.max(axis=0)
        print(
            f"{len(errors)} gaps {name}: position {rms[0]:.1f} mm RMS, {worst[0]:.1f} worst; "
            f"attitude {rms[1]:.1f}° RMS, {worst[1]:.1f} worst"
        )


if __name__ == "__main__":
    main()
