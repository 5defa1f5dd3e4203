"""Tracking through the MAVLink vehicle, after `identify` has been flown through it too.

Against the stand-in, or in real time against PX4 SITL if FLIGHTSTACK_PX4 names a built tree.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from flightstack.config.rig import load_rig

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.hardware.lab import Lab, stalled

PX4 = os.environ.get("FLIGHTSTACK_PX4")
MISSIONS = ("flip", "power_loop", "figure_eight")
POOR_LINK = ("--loss", "0.05", "--jitter", "0.005")


@contextmanager
def flown(mission, airframe, link, overrides=()):
    keys, px4 = f'airframe = "{airframe}"\n', PX4 and Path(PX4).resolve()
    with (
        tempfile.TemporaryDirectory() as folder,
        Lab(Path(folder), *link, "--mission", mission, keys=keys, px4=px4) as lab,
    ):
        lab.fly(mission, *overrides)
        _, result = lab.finish()
        assert "outcome" in result, lab.said
        yield lab, result


def identify(airframe, link, folder):
    """The options with which a flight uses the fit."""
    with flown("identify", airframe, link) as (lab, result):
        assert result["outcome"] == "completed", result
        command = [sys.executable, "-m", "flightstack", "identify", lab.log, "--out", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    delay = load_rig(folder / "rig.toml").control.delay
    return [f"--set=airframe={folder / 'airframe.toml'}", f"--set=control.delay={delay}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--airframes", nargs="+", default=["default", "racer"])
    parser.add_argument("--missions", nargs="+", default=MISSIONS)
    parser.add_argument("--poor-link", action="store_true", help="5%% loss and ±5 ms of jitter")
    parser.add_argument("--quick", action="store_true", help="one hover, without identification")
    options = parser.parse_args()
    link = POOR_LINK if options.poor_link else ()
    print("real PX4 SITL" if PX4 else "the stand-in", *link)
    for airframe in options.airframes[: 1 if options.quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            fit = () if options.quick else identify(airframe, link, Path(folder) / "fit")
            for mission in ["hover"] if options.quick else options.missions:
                with flown(mission, airframe, link, fit) as (lab, result):
                    figure = result["reason"]
                    if result["outcome"] == "completed":
                        figure = f"RMSE {100 * lab.summary().step(mission).position_rmse:.1f} cm"
                    note = " (the machine stalled)" if stalled(lab.truth()) else ""
                print(
                    f"{airframe:<9}{mission:<14}{result['outcome']:<11}{figure}{note}", flush=True
                )


if __name__ == "__main__":
    main()
