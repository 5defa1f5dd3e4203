"""What the autopilot does when we are gone: in hover, in a flip, and after a hard bounce.

Against the stand-in, or against real PX4 SITL if FLIGHTSTACK_PX4 names a built tree.
"""

import argparse
import os
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.hardware.lab import Lab, link_loss, stalled

PX4 = os.environ.get("FLIGHTSTACK_PX4")
MISSION = """name = "flip_then_hover"
step = [
    {do = "takeoff", height = 1.5},
    {do = "hover", duration = 4.0},
    {do = "flip", direction = "back"},
    {do = "hover", duration = 60.0},
    {do = "land"},
]
"""
HALL = "[arena]\nsize = [200.0, 200.0, 200.0]\n"  # so that no ceiling ends a climb
AFTERMATH = 12.0  # s
INSTANTS = 14


@contextmanager
def flight(options, keys=""):
    parameters = [f"--param={each}" for each in options.param]
    with (
        tempfile.TemporaryDirectory() as folder,
        Lab(Path(folder), *parameters, keys=keys, px4=PX4 and Path(PX4).resolve()) as lab,
    ):
        (mission := Path(folder) / "mission.toml").write_text(MISSION)
        lab.fly(mission)
        yield lab


def event_time(truth, name):
    events = truth["/event"]
    return events.time[events.text("name") == name][0]


def tilts(states):
    _, x, y, _ = states["quaternion_wxyz"].T
    return np.degrees(np.arccos(np.clip(1.0 - 2.0 * (x * x + y * y), -1.0, 1.0)))


def find_flip(options):
    """Seconds after arming at which the rotation begins and ends."""
    with flight(options, '[[sim.fault]]\nkind = "gust"\nat = 0.0\nwind = [0, 0, 0]\n') as lab:
        lab.wait_for("step: flip")
        lab.wait_for("step: hover", count=2)
        truth = lab.truth()
    states = truth["/truth"]
    turning = states.time[np.abs(states["body_rates"][:, 1]) > 3.0]
    inverted = states.time[np.argmax(tilts(states))]
    turning = turning[np.abs(turning - inverted) < 0.5] - event_time(truth, "gust")
    return turning[0], turning[-1]


def lose_link(options, label, at, duration=None, keys=""):
    with flight(options, keys + link_loss(round(at, 3), duration)) as lab:
        lab.wait_for("handed_over")
        time.sleep(AFTERMATH) if PX4 else lab.leave()
        truth = lab.truth()
    print(f"{label:<22}{describe(truth, event_time(truth, 'link_loss'))}", flush=True)


def describe(truth, lost):
    after = truth["/truth"].between(lost, np.inf)
    positions, speeds = after["position"], np.linalg.norm(after["velocity"], axis=1)
    off = after.time[after["armed"].astype(bool)][-1]
    text = f"at {positions[0, 2]:.1f} m, tilt {tilts(after)[0]:3.0f}°: down"
    for contact in np.flatnonzero(positions[:, 2] < 0.15)[:1]:
        text += (
            f" after {after.time[contact] - lost:.1f} s at {speeds[contact - 1]:.1f} m/s, "
            f"{np.linalg.norm((positions[contact] - positions[0])[:2]):.2f} m away; "
            f"then up to {positions[contact:, 2].max():.1f} m"
        )
    text += (
        f"; motors off after {off - lost:.1f} s" if off < after.time[-1] else "; motors still on"
    )
    events = truth["/event"]
    text += "".join(
        f"; CRASH: {each}" for each in events.text("detail")[events.text("kind") == "crash"]
    )
    return text + (" (the machine stalled)" if stalled(truth) else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--param", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--only", choices=["hover", "flip", "bounce"])
    parser.add_argument("--instants", type=int, nargs="+", default=range(INSTANTS), metavar="N")
    parser.add_argument("--quick", action="store_true", help="one loss, during the take-off")
    options = parser.parse_args()
    print("real PX4 SITL" if PX4 else "the stand-in", *options.param)
    if options.quick:
        lose_link(options, "take-off", 1.5)
        return
    begin, end = find_flip(options)
    hovering = begin - 2.0
    if options.only in (None, "hover"):
        lose_link(options, "hover", hovering)
        lose_link(options, "hover, for 0.6 s", hovering, 0.6)
        lose_link(options, "1 s after the flip", end + 1.0)
    if options.only in (None, "flip"):
        # The last rates persist, so the instants begin before the rotation does.
        for at in np.linspace(begin - 0.1, end, INSTANTS)[list(options.instants)]:
            lose_link(options, f"{at - begin:+.2f} s into the flip", at)
    if options.only in (None, "bounce"):
        for force in (6.0, 12.0):  # N, down, which bring it to the floor level and fast
            push = f'[[sim.fault]]\nkind = "push"\nat = {hovering + 0.3:.3f}\nduration = 0.25\n'
            keys = f"{HALL}{push}force = [0, 0, {-force}]\n"
            lose_link(options, f"pushed by {force:g} N", hovering, keys=keys)


if __name__ == "__main__":
    main()
