"""What logging costs the control loop, and how the writer's memory grows over an hour."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from flightstack.log import LogWriter

MESSAGES = 10  # in a tick, as in flight


def tick(log, now, values):
    for number in range(MESSAGES):
        log.record(f"/topic{number}", now, position=values[0], velocity=values[1], thrust=now)


def real_time(path, values):
    costs = []
    with LogWriter(path, mission=None, rig={}, seed=0, realtime=True) as log:
        for count in range(500):
            start = time.perf_counter()
            tick(log, count / 100, values[count])
            costs.append(time.perf_counter() - start)
            time.sleep(0.01)
    median, tail = 1e6 * np.percentile(costs, (50, 99))
    print(f"real time: {median:.0f} µs a tick in the loop, 99th percentile {tail:.0f} µs")


def lockstep_hour(path, values):
    start, peaks = time.process_time(), []
    with LogWriter(path, mission=None, rig={}, seed=0) as log:
        for count in range(360_000):
            tick(log, count / 100, values[count % len(values)])
            if count == 6000:
                peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    growth = (peaks[1] - peaks[0]) / (1e6 if sys.platform == "darwin" else 1e3)
    cost = 1e6 * (time.process_time() - start) / 360_000
    print(f"encoding and writing: {cost:.0f} µs of CPU a tick")
    print(f"peak memory, from the first minute to the end of an hour: {growth:+.1f} MB")


if __name__ == "__main__":
    samples = np.random.default_rng(0).standard_normal((1000, 2, 3))
    with tempfile.TemporaryDirectory() as folder:
        real_time(Path(folder) / "real.mcap", samples)
        lockstep_hour(Path(folder) / "hour.mcap", samples)
