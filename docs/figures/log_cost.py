"""What logging and watching cost the control loop, and how fast the writer's memory grows.

The messages are those of a simulated flip, recorded again tick by tick.
Usage: python docs/figures/log_cost.py [--quick]
"""

import sys
import tempfile
import time
import tracemalloc
from collections import defaultdict
from contextlib import ExitStack
from importlib.util import find_spec
from itertools import cycle, islice
from pathlib import Path
from unittest.mock import patch

import numpy as np

import flightstack
from flightstack.log import LogWriter
from flightstack.log.foxglove import FoxgloveMirror
from flightstack.view.feed import ViewerFeed

QUICK = "--quick" in sys.argv


def ticks_of(log):
    """The messages of each 10 ms in the air."""
    ticks = defaultdict(list)
    for name, topic in log.topics.items():
        topic = topic.between(*log["/reference"].time[[0, -1]])
        for row, stamp in enumerate(topic.time):
            fields = {key: each[row] for key, each in topic.fields.items()}
            plain = {key: v.item() if isinstance(v, np.generic) else v for key, v in fields.items()}
            ticks[round(100 * stamp)].append((name, plain))
    return [ticks[count] for count in sorted(ticks)]


def real_time(path, log, ticks, *, view):
    costs = []
    with ExitStack() as stack:
        files = {"mission": log.mission, "rig": log.rig}
        recorders = [stack.enter_context(LogWriter(path, **files, seed=0, realtime=True))]
        if view:
            recorders.append(stack.enter_context(ViewerFeed(**files, realtime=True)))
            stack.callback(recorders[-1].process.kill)
        for count, messages in enumerate(ticks[: 20 if QUICK else None]):
            start = time.perf_counter()
            for recorder in recorders:
                for topic, fields in messages:
                    recorder.record(topic, count / 100, **fields)
            costs.append(time.perf_counter() - start)
            time.sleep(0.01)
    median, tail = 1e6 * np.percentile(costs, (50, 99))
    print(
        f"in the loop{', with the viewer' * view}: {median:.0f} µs, 99th percentile {tail:.0f} µs"
    )


def lockstep(path, log, ticks, count, name):
    start = time.process_time()
    with LogWriter(path, mission=log.mission, rig=log.rig, seed=0) as writer:
        for tick, messages in enumerate(islice(cycle(ticks), count)):
            for topic, fields in messages:
                writer.record(topic, tick / 100, **fields)
    cost, size = 1e6 * (time.process_time() - start) / count, path.stat().st_size / count / 10
    print(f"{name}: {cost:.0f} µs of CPU a tick, {size:.0f} kB/s")


def memory_growth(path, log, ticks, count):
    held = np.zeros(count)
    tracemalloc.start()
    with LogWriter(path, mission=log.mission, rig=log.rig, seed=0) as writer:
        for tick, messages in enumerate(islice(cycle(ticks), count)):
            for topic, fields in messages:
                writer.record(topic, tick / 100, **fields)
            held[tick] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    first, last = held[count // 2 :][:500].min(), held[-500:].min()  # each just after a write
    print(f"memory: {(last - first) / (count // 2 - 500) * 0.36:+.1f} MB an hour")


def measure(folder):
    log = flightstack.read_log(flightstack.fly("flip", log=folder / "flip.mcap").log)
    ticks, minute = ticks_of(log), 200 if QUICK else 6000
    print(f"{np.mean([len(each) for each in ticks]):.1f} messages a tick")
    real_time(folder / "real.mcap", log, ticks, view=False)
    if find_spec("viser") and not QUICK:
        real_time(folder / "viewed.mcap", log, ticks, view=True)
    with patch.object(FoxgloveMirror, "see", lambda *_: None):
        lockstep(folder / "bare.mcap", log, ticks, minute, "without Foxglove's messages")
    lockstep(folder / "minute.mcap", log, ticks, minute, "encoding and writing")
    if not QUICK:
        memory_growth(folder / "long.mcap", log, ticks, 2 * minute)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch))
