"""Shows the flight in real time.

The window is a process of its own, `window.py`. PyBullet's GUI prints from C, and ends its process
when there is no display or the window is closed; none of that may reach the flight.
"""

import json
import os
import select
import subprocess
import sys
import time
from contextlib import suppress

from flightstack.config.airframe import Airframe
from flightstack.config.rig import Rig
from flightstack.errors import RefusedError

from .body import Body

_FRAME_PERIOD = 0.019  # s
_OPENING_TIME = 60.0  # s


class Viewer:
    def __init__(self, rig: Rig, airframe: Airframe) -> None:
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise RefusedError("--gui needs a display, and DISPLAY is not set")
        scene = {
            "lower": rig.arena.lower.tolist(),
            "upper": rig.arena.upper.tolist(),
            "lever": airframe.levers[0],
            "rotor_radius": airframe.rotor_radius,
        }
        reader, self._poses = os.pipe()
        self._window = subprocess.Popen(
            [sys.executable, "-m", f"{__package__}.window", json.dumps(scene)],
            stdin=reader,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C lands the vehicle, which is worth watching
        )
        os.close(reader)
        os.set_blocking(self._poses, False)
        self._closed = False
        self._next_frame, self._start = 0.0, -float("inf")
        assert self._window.stdout is not None
        with self._window.stdout as answer:
            opened = select.select([answer], [], [], _OPENING_TIME)[0] and answer.read(1)
        if not opened:
            self.close()
            display = os.environ.get("DISPLAY", "")
            raise RefusedError(f"--gui cannot open an OpenGL window on the display '{display}'")

    def show(self, now: float, body: Body) -> None:
        """Wait until the wall clock reaches the simulation's, and draw."""
        if now < self._next_frame or self._window.poll() is not None:
            return
        self._next_frame = now + _FRAME_PERIOD
        # After a pause, such as planning, carry on at normal speed instead of catching up.
        self._start = max(self._start, time.monotonic() - now - 0.1)
        time.sleep(max(self._start + now - time.monotonic(), 0.0))
        line = json.dumps([body.position, body.quaternion_xyzw]) + "\n"
        with suppress(BlockingIOError, BrokenPipeError):
            os.write(self._poses, line.encode())

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            os.close(self._poses)
            self._window.kill()
            self._window.wait()
