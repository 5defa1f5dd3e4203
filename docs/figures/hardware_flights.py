"""Real-time flights through the MAVLink vehicle, and what the autopilot does when we are gone.

Against the stand-in, or against real PX4 SITL if FLIGHTSTACK_PX4 names a built tree.
"""

import os
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.hardware.lab import Lab, crashed, link_loss

PX4 = os.environ.get("FLIGHTSTACK_PX4")
LINKS = {"clean": (), "5% loss, ±5 ms": ("--loss", "0.05", "--jitter", "0.005")}
FLIP_THEN_HOVER = """name = "flip_then_hover"
step = [
    {do = "takeoff", height = 1.5},
    {do = "hover", duration = 1.0},
    {do = "flip", direction = "back"},
    {do = "hover", duration = 60.0},
    {do = "land"},
]
"""
# Seconds after arming at which the link goes, and for how long; None kills our process instead.
LOSSES = {
    "link lost in hover": (2.6, None),
    "link lost for 0.6 s in hover": (2.6, 0.6),
    "link lost a second after a flip": (5.8, None),
    **{f"link lost in a flip, at {at} s": (at, None) for at in (3.6, 3.7, 3.8, 3.85, 3.9, 4.0)},
    "process killed in hover": None,
}


@contextmanager
def new_lab(*options, keys=""):
    px4 = PX4 and Path(PX4).resolve()
    with (
        tempfile.TemporaryDirectory() as folder,
        Lab(Path(folder), *options, keys=keys, realtime=True, px4=px4) as lab,
    ):
        yield lab


def missions():
    for link, options in LINKS.items():
        for mission in ("hover", "flip", "power_loop"):
            with new_lab(*options) as lab:
                lab.fly(mission)
                _, result = lab.finish()
                assert "outcome" in result, lab.said
                figure = result["reason"]
                if result["outcome"] == "completed":
                    figure = f"RMSE {100 * lab.summary().step(mission).position_rmse:.1f} cm"
                print(f"{mission:<12}{link:<16}{result['outcome']:<11}{figure}{lag(lab.truth())}")


def losses():
    for name, loss in LOSSES.items():
        with new_lab(keys=link_loss(*loss) if loss else "") as lab:
            (mission := lab.log.with_name("mission.toml")).write_text(FLIP_THEN_HOVER)
            lab.fly(mission)
            if loss:
                lab.wait_for("handed_over")
                time.sleep(12.0)
            else:
                lab.wait_for("step: flip")
                time.sleep(12.0)  # by when PX4 uses our capture times
                lab.client.kill()
                killed = time.time()
                time.sleep(10.0)
            truth = lab.truth()
            if loss:
                events = truth["/event"]
                lost = events.time[events.text("name") == "link_loss"][0]
            else:
                lost = killed - truth.clock_origin
        print(f"{name:<34}{describe(truth, lost)}{lag(truth)}")


def lag(truth):
    return " (the machine stalled)" if "lag" in truth["/event"].text("kind") else ""


def describe(truth, lost):
    after = truth["/truth"].between(lost, np.inf)
    positions, (_, x, y, _) = after["position"], after["quaternion_wxyz"][0]
    tilt = np.degrees(np.arccos(np.clip(1.0 - 2.0 * (x * x + y * y), -1.0, 1.0)))
    contact = np.flatnonzero(positions[:, 2] < 0.1)[0]
    off = after.time[after["motor_forces"].max(axis=1) > 1e-3][-1]
    return (
        f"at {positions[0, 2]:.1f} m, tilt {tilt:.0f}°: "
        f"{'CRASHED' if crashed(truth) else 'landed'} after {after.time[contact] - lost:.1f} s at "
        f"{np.linalg.norm(after['velocity'][contact - 1]):.1f} m/s, "
        f"{np.linalg.norm((positions[contact] - positions[0])[:2]):.2f} m away; "
        f"then up to {positions[contact:, 2].max():.1f} m high; "
        + (
            f"motors off after {off - lost:.1f} s"
            if off < after.time[-1]
            else "motors still running"
        )
    )


if __name__ == "__main__":
    print("real PX4 SITL" if PX4 else "the stand-in")
    missions()
    losses()
