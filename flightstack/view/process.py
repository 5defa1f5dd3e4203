"""The viewer of a flight in progress: it prints its address, then reads the feed on its input."""

import os
import sys
import threading
import webbrowser
from collections import defaultdict
from collections.abc import Iterable
from contextlib import redirect_stdout, suppress
from queue import SimpleQueue
from time import monotonic
from typing import Any

import orjson

from flightstack.log import Topic
from flightstack.log.contents import tabulate
from flightstack.view.recording import Recording

LINGER = 60.0  # s, for which it waits for a browser once the flight is over


def main() -> None:
    with suppress(AttributeError, OSError):  # the flight comes first, where the system lets it
        os.setpriority(os.PRIO_PROCESS, 0, 10)
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))  # real time is inherited
    try:
        with redirect_stdout(sys.stderr):
            from flightstack.view.viewer import Viewer

            viewer = Viewer()
    except Exception as error:  # the flight's process tells the user
        print(repr(error), flush=True)
        return
    print(viewer.address, flush=True)
    sys.stdout = sys.stderr
    head = orjson.loads(sys.stdin.buffer.readline())
    lines: SimpleQueue[bytes] = SimpleQueue()
    reader = threading.Thread(target=_read, args=(lines,), daemon=True)
    reader.start()
    recording = Recording(head["mission"], head["rig"])
    viewer.show(recording, live=head["realtime"])
    if "--open" in sys.argv:
        webbrowser.open(viewer.address)
    needed = monotonic()
    while monotonic() < needed + LINGER:
        recording.extend(_topics(lines.get() for _ in range(lines.qsize())))
        viewer.advance()
        if reader.is_alive() or viewer.is_watched:
            needed = monotonic()


def _read(lines: "SimpleQueue[bytes]") -> None:
    for line in sys.stdin.buffer:
        lines.put(line)


def _topics(lines: Iterable[bytes]) -> dict[str, Topic]:
    messages: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for line in lines:
        with suppress(orjson.JSONDecodeError):  # a killed flight ends within a line
            message = orjson.loads(line)
            messages[message.pop("topic")].append(message)
    return {
        topic: tabulate([each.pop("time") for each in rows], rows)
        for topic, rows in messages.items()
    }


if __name__ == "__main__":
    main()
