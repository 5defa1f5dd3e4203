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
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.rig import Rig
from flightstack.errors import RefusedError
from flightstack.reference.solids import Solid

from .settings import SimSettings
from .world import World

_FRAME_PERIOD = 0.019  # s
_OPENING_TIME = 60.0  # s
_DOT_SPACING, _DOTS_MAX = 0.03, 3000  # m, along the reference


class Viewer:
    def __init__(self, rig: Rig, airframe: Airframe, solids: Sequence[Solid]) -> None:
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise RefusedError("--gui needs a display, and DISPLAY is not set")
        settings = rig.table(SimSettings)
        stands = [each.solid(rig.arena.floor_center[2]) for each in settings.stand]
        scene = {
            "lower": rig.arena.lower.tolist(),
            "upper": rig.arena.upper.tolist(),
            "levers": airframe.levers,
            "rotor_radius": airframe.rotor_radius,
            "solids": [asdict(each) for each in (*solids, *stands)],
            "body_radii": [each.radius for each in settings.body],
        }
        self._window = subprocess.Popen(
            [sys.executable, "-m", f"{__package__}.window"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C lands the vehicle, which is worth watching
        )
        assert self._window.stdin is not None
        self._pipe, self._unsent = self._window.stdin, b""
        self._send(scene)
        os.set_blocking(self._pipe.fileno(), False)
        self._next_frame, self._start = 0.0, -float("inf")
        assert self._window.stdout is not None
        with self._window.stdout as answer:
            opened = select.select([answer], [], [], _OPENING_TIME)[0] and answer.read(1)
        if not opened:
            self.close()
            display = os.environ.get("DISPLAY", "")
            raise RefusedError(f"--gui cannot open an OpenGL window on the display '{display}'")

    def show(self, world: World) -> None:
        """Wait until the wall clock reaches the simulation's, and draw."""
        now, body = world.time, world.body
        if now < self._next_frame or self._window.poll() is not None:
            return
        self._next_frame = now + _FRAME_PERIOD
        # After a pause, such as planning, carry on at normal speed instead of catching up.
        self._start = max(self._start, time.monotonic() - now - 0.1)
        time.sleep(max(self._start + now - time.monotonic(), 0.0))
        if self._unsent:  # the window is behind, so this frame is dropped
            self._send()
            return
        others = [position.tolist() for position, _ in world.other_poses.values()]
        self._send({"pose": [body.position, body.quaternion_xyzw], "bodies": others})

    def show_reference(self, positions: Array) -> None:
        along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(positions, axis=0), axis=1)))
        places = np.linspace(0.0, along[-1], min(2 + int(along[-1] / _DOT_SPACING), _DOTS_MAX))
        dots = np.column_stack([np.interp(places, along, axis) for axis in positions.T])
        self._send({"reference": dots.round(3).tolist()})

    def close(self) -> None:
        self._pipe.close()
        self._window.kill()
        self._window.wait()

    def _send(self, *messages: dict[str, Any]) -> None:
        """A line for each. What the pipe has no room for waits for the next frame."""
        self._unsent += "".join(json.dumps(each) + "\n" for each in messages).encode()
        try:
            self._unsent = self._unsent[os.write(self._pipe.fileno(), self._unsent) :]
        except BlockingIOError:
            pass
        except BrokenPipeError:  # the window has been closed
            self._unsent = b""
