"""Time and memory of `flightstack report` for a 30 s and a 5-minute simulated flight.

Usage: python docs/figures/report_speed.py [FOLDER] [--quick]
Flying takes far longer than reporting, so the logs are kept in FOLDER, if given, and used again.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MISSION = """step = [
    {{do = "takeoff", height = 1.5}},
    {{do = "flip", direction = "back"}},
    {{do = "figure_eight", radius = 2.0, speed = 3.0, laps = {laps}}},
]"""
QUICK = "--quick" in sys.argv
LAPS = {"one lap": 1.0} if QUICK else {"30 s": 3.75, "5 min": 50.0}


def run(*words):
    """Wall and CPU seconds, and the peak memory in MB, of one command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "flightstack", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def measure(folder):
    for name, laps in LAPS.items():
        log = folder / f"laps-{laps:.0f}.mcap"
        if not log.exists():
            mission = log.with_suffix(".toml")
            mission.write_text(MISSION.format(laps=laps))
            run("fly", mission, "--log", log, "--set", "sim.battery_drain_scale=0")
        wall, cpu, memory = min(
            run("report", log, "--out", folder / "report") for _ in range(1 if QUICK else 2)
        )
        page = (folder / "report" / "index.html").stat().st_size
        print(
            f"{name}: {wall:.1f} s ({cpu:.1f} s of CPU), {memory:.0f} MB; "
            f"log {log.stat().st_size / 1e6:.1f} MB, page {page / 1e6:.1f} MB"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(next((each for each in sys.argv[1:] if each != "--quick"), scratch)))
