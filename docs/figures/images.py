"""Makes the animation and the report's figure in docs/images, from simulated flights.

Usage: python docs/figures/images.py [--quick]
With --quick, a few frames of a flip go to a scratch folder. viewer.png is a screenshot.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import flightstack
from flightstack.analysis.flight import Flight
from flightstack.analysis.plots import style
from flightstack.analysis.plots.space import path_figure
from flightstack.analysis.replay import write_replay
from flightstack.analysis.summary import summarize

QUICK = "--quick" in sys.argv


def draw(folder):
    routine = flightstack.fly("flip" if QUICK else "freestyle", log=folder / "routine.mcap").log
    *_, last, _ = steps = summarize(routine).steps
    start = next(step for step in steps if step.do == "hover").start
    speed = 10.0 if QUICK else 0.75
    write_replay(routine, folder / "freestyle.gif", start=start, end=last.end, speed=speed)
    race = routine if QUICK else flightstack.fly("race", log=folder / "race.mcap").log
    with style.styled():
        path_figure(Flight(flightstack.read_log(race))).savefig(folder / "report-path.png", dpi=110)
    return [folder / "freestyle.gif", folder / "report-path.png"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for image in draw(Path(scratch)):
            print(f"{image.name}: {image.stat().st_size / 1e3:.0f} kB")
            if not QUICK:
                shutil.copy(image, Path(__file__).parents[1] / "images")
