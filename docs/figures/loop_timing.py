"""The flight loop's timing over a minute of real-time flight through MAVLink and the stand-in."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from flightstack.log import read_log

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.hardware.lab import Lab

STEPS = (
    'do = "flip"\ndirection = "back"',
    'do = "hover"\nduration = 4.0',
    'do = "circle"\nradius = 1.0\nspeed = 2.0',
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short flight, on a shared clock")
    quick = parser.parse_args().quick
    with (
        tempfile.TemporaryDirectory() as name,
        Lab(folder := Path(name), realtime=not quick) as lab,
    ):
        steps = ['do = "takeoff"\nheight = 1.5', *STEPS * (0 if quick else 6), 'do = "land"']
        mission = folder / "minute.toml"
        mission.write_text('name = "minute"\n' + "".join(f"[[step]]\n{each}\n" for each in steps))
        lab.fly(mission)
        status, _ = lab.finish()
        assert status == 0, lab.said
        log = read_log(lab.log)
    ticks, imu = log["/tick"], log["/imu"]
    print(f"{len(ticks)} ticks in {ticks.time[-1] - ticks.time[0]:.0f} s")
    print(f"within 15 ms of the last: {np.mean(ticks['period'] <= 0.015):.2%}")
    print(f"{'ms':<42}{'median':>8}{'99%':>8}{'max':>8}")
    for label, seconds in {
        "period": ticks["period"],
        "work in a tick": ticks["seconds"],
        "newest IMU sample's arrival to command": ticks["imu_age"],
        "middle of an IMU interval to its arrival": imu["arrival"] - imu.time,
    }.items():
        figures = 1e3 * np.percentile(seconds, [50, 99, 100])
        print(f"{label:<42}" + "".join(f"{each:8.2f}" for each in figures))


if __name__ == "__main__":
    main()
