"""The mission `freestyle` on each shipped airframe: its plan, and its worst step in flight."""

import argparse
import logging
import statistics
import tempfile
import time
from pathlib import Path

import flightstack
from flightstack.analysis.summary import summarize

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="one airframe and one seed")
quick = parser.parse_args().quick
logging.disable(logging.WARNING)

flightstack.plan("flip")  # so that no timing includes the kernel's loading
print("| Airframe | Routine s | Planning s | RMSE cm, median (worst) |\n|---|---|---|---|")
for name in ("default", "crazyflie", "hummingbird", "racer", "x500")[: 1 if quick else None]:
    rig = flightstack.load_rig(overrides={"airframe": name})
    started = time.process_time()
    try:
        planned = flightstack.plan("freestyle", rig)
    except flightstack.RefusedError as error:
        print(f"| `{name}` | {error} | | |")
        continue
    planning, routine = time.process_time() - started, slice(3, -1)
    errors = []
    for seed in range(1 if quick else 3):
        with tempfile.TemporaryDirectory() as folder:
            result = flightstack.fly("freestyle", rig, seed=seed, log=Path(folder) / "flight.mcap")
            assert result.outcome == "completed", result.reason
            errors.append(
                100.0 * max(step.position_rmse for step in summarize(result.log).steps[routine])
            )
    seconds = sum(step.duration for step in planned.steps[routine])
    figures = f"{statistics.median(errors):.1f} ({max(errors):.1f})"
    print(f"| `{name}` | {seconds:.1f} | {planning:.2f} | {figures} |")
