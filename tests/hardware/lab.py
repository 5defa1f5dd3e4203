"""`flightstack sitl` in one process and a command that talks to it in another."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from functools import wraps
from importlib.resources import files
from pathlib import Path

import numpy as np

from flightstack.analysis.summary import summarize
from flightstack.config.rig import load_rig
from flightstack.hardware.mavlink.parameters import parameter_file
from flightstack.log import read_log
from flightstack.sim.settings import SimSettings

PARAMETERS = files("flightstack.hardware") / "px4.params"
# The file of the first release, which must go on flying. Never edit it.
RELEASED_PARAMETERS = Path(__file__).with_name("released.params")
PATIENCE = 180.0  # s; only a hang takes this long
STALLED = "The machine stalled during this flight, so the failure proves little."
LONG_HOVER = """name = "long_hover"
[[step]]
do = "takeoff"
height = 1.5
[[step]]
do = "hover"
duration = 60.0
[[step]]
do = "land"
"""


class Lab:
    """Its clock is shared and proof against load (see shared_clock.py) unless `realtime`.

    With `px4`, a built tree, real PX4 flies in real time, in a network of its own with only
    loopback. `keys` are the served rig's. The autopilot has the file `parameters`, or else the one
    that `flightstack params` writes for that rig.
    """

    def __init__(self, folder, *options, keys="", realtime=False, px4=None, parameters=None):
        self.rig, self.log = folder / "rig.toml", folder / "flight.mcap"
        self.truth_log, self.long_hover = folder / "truth.mcap", folder / "long_hover.toml"
        self.long_hover.write_text(LONG_HOVER)
        self.client = None
        self._folder = folder
        self._turns = None if realtime or px4 else socket.socketpair()
        self._inside = []
        (folder / "served.toml").write_text(f'vehicle = "sim"\n{keys}')
        words = ["sitl", "--rig", "served.toml", "--write-rig", self.rig, "--log", self.truth_log]
        words += ["--params", parameters or self._write_parameters(), *options]
        isolate = []
        if px4:
            words += ["--px4", px4, "--px4-instance", "7"]
            user = ["--map-root-user"] if os.geteuid() else []
            isolate = ["unshare", "--net", *user, "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
        self.server = self._start(0, words, isolate)
        if px4:
            user = ["--user", "--preserve-credentials"] if os.geteuid() else []
            self._inside = ["nsenter", "--target", str(self.server.pid), "--net", *user]

    def __enter__(self):
        return self

    def __exit__(self, _kind, error, _traceback):
        if error is not None and "behind real time" in self.said:
            error.add_note(STALLED)
        if self.client is not None:
            self.client.kill()
            self.client.wait()
        self.stop_server()

    def wait_until_ready(self):
        self._wait(self.rig.exists, self.server)

    def run(self, *words):
        """Start a command on the served rig."""
        if self._turns is None:
            self.wait_until_ready()
        self.client = self._start(1, [*words, "--rig", self.rig, "--json"], self._inside)

    def fly(self, mission, *options):
        self.run("fly", mission, "--yes", "--log", self.log, *options)

    def wait_for(self, words, count=1):
        self._wait(lambda: self.said.count(words) >= count, self.client)

    def leave(self):
        """On the shared clock: end the command, and let the server show how the flight ends."""
        self.client.kill()
        self.server.wait(PATIENCE)

    @property
    def said(self):
        return "".join(path.read_text() for path in sorted(self._folder.glob("*.err")))

    def finish(self):
        """The command's exit status, and its JSON if it printed any."""
        status = self.client.wait(PATIENCE)
        return status, json.loads((self._folder / "1.out").read_text() or "null")

    def stop_server(self):
        self.server.send_signal(signal.SIGTERM)
        self.server.wait(PATIENCE)

    def summary(self):
        self.stop_server()
        return summarize(self.log, truth=self.truth_log)

    def truth(self):
        self.stop_server()
        return read_log(self.truth_log)

    def events(self, kind):
        """The flight's, as (time, name and detail)."""
        events = read_log(self.log)["/event"]
        rows = zip(events.time, *map(events.text, ("kind", "name", "detail")), strict=True)
        return [(when, f"{name} {detail}") for when, each, name, detail in rows if each == kind]

    def _write_parameters(self):
        served, path = self._folder / "served.toml", self._folder / "px4.params"
        failsafe = load_rig(served).table(SimSettings).failsafe
        link = {"mavlink.address": "/dev/null", "mavlink.failsafe": failsafe}
        path.write_text(parameter_file(load_rig(served, link)))
        return path

    def _start(self, side, words, prefix):
        command, descriptors = [sys.executable, "-m", "flightstack"], []
        if self._turns is not None:
            descriptors = [self._turns[side].fileno()]
            order = ("first", "second")[side]
            command[1:] = ["-P", Path(__file__).with_name("shared_clock.py")]
            command += [str(descriptors[0]), order, self.rig]
        out, err = (self._folder / f"{side}.{name}" for name in ("out", "err"))
        with out.open("w") as stdout, err.open("w") as stderr:
            process = subprocess.Popen(
                [*prefix, *command, *words],
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                pass_fds=descriptors,
            )
        if self._turns is not None:
            self._turns[side].close()
        else:
            with suppress(AttributeError, OSError):  # where allowed, go ahead of other work
                os.sched_setscheduler(process.pid, os.SCHED_RR, os.sched_param(21 - side))
        return process

    def _wait(self, condition, process):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert process.poll() is None and time.monotonic() < deadline, self.said
            time.sleep(0.01)


def touchdown(truth):
    """The speed and place at which a vehicle last came down, and whether its motors then stop."""
    states = truth["/truth"]
    last = np.flatnonzero(~states["on_ground"].astype(bool) & (states["position"][:, 2] > 0.06))[-1]
    stopped = bool(states["motor_forces"][-1].max() < 1e-3)
    return float(np.linalg.norm(states["velocity"][last])), states["position"][last], stopped


def crashed(truth):
    return "crash" in truth["/event"].text("kind")


def again_after_a_stall(test):
    """A real-time test gets two more tries, each in a new folder, if the machine spoilt it."""

    @wraps(test)
    def tried(tmp_path, **fixtures):
        for left in (2, 1, 0):
            (folder := tmp_path / str(left)).mkdir()
            try:
                return test(folder, **fixtures)
            except Exception as error:
                if not left or STALLED not in getattr(error, "__notes__", ()):
                    raise
        return None

    return tried


def stalled(truth):
    """Whether the server fell behind real time in flight. It always does when PX4 terminates."""
    events, states = truth["/event"], truth["/truth"]
    armed = states.time[states["armed"].astype(bool)]
    lags = events.time[events.text("kind") == "lag"]
    return len(armed) > 0 and any(armed[0] < each < armed[-1] - 0.2 for each in lags)


def link_loss(at, duration=None):
    lasting = "" if duration is None else f"duration = {duration}\n"
    return f'[[sim.fault]]\nkind = "link_loss"\nat = {at}\n{lasting}'
