"""Vicon, Qualisys and VRPN, through the `motioncapture` package in a supervised child process.

That package can hang while holding the interpreter's lock, and can crash, so it stays out of the
process that flies. It reports no capture times: they are arrival times less `mocap.latency`.
"""

import json
import socket
import subprocess
import sys
import threading
from importlib.util import find_spec
from pathlib import Path

from flightstack.config.mocap import MocapSettings
from flightstack.errors import RefusedError
from flightstack.vehicle import BodySample, PoseSample

from ..clocks import Clock
from ..mavlink.ports import receive_datagrams
from .feed import OtherBodies, Sieve, unknown_body, untracked_body

_RESTART_PAUSE = 0.05  # s, doubled each time that a child dies without a frame
_RESTART_PAUSE_MAX = 1.0  # s


class VendorFeed:
    refusal: str | None = None

    def __init__(self, settings: MocapSettings, clock: Clock) -> None:
        if find_spec("motioncapture") is None:
            raise RefusedError(
                f"mocap.system {settings.system!r} needs an extra: "
                "pip install 'flightstack[motioncapture]'"
            )
        self.garbage = 0
        self._settings, self._clock, self._sieve = settings, clock, Sieve(settings)
        self._socket, self._childs_socket = socket.socketpair(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self.sockets = [self._socket]
        self._others = OtherBodies(settings)
        self._frames = 0
        self._other_bodies: list[str] = []
        self._error = ""
        self._child: subprocess.Popen[bytes] | None = None
        self._closing, self._spawning = threading.Event(), threading.Lock()
        self._supervisor = threading.Thread(target=self._supervise, name="mocap", daemon=True)
        self._supervisor.start()

    def receive(self) -> list[PoseSample]:
        poses = []
        for data, _ in receive_datagrams(self._socket, 65535):
            report = json.loads(data)
            if "error" in report:
                self._error = report["error"]
                continue
            self._frames += 1
            capture, arrival = report["time"] - self._clock.origin, self._clock.now()
            own = report["poses"].pop(self._settings.body, None)
            self._other_bodies = [] if own else list(report["poses"])
            if own and (pose := self._sieve.admit(capture, arrival, own[:3], own[3:])):
                poses.append(pose)
            for name, values in report["poses"].items():
                self._others.add(name, capture, arrival, values[:3], values[3:])
        return poses

    def take_bodies(self) -> tuple[BodySample, ...]:
        return self._others.take()

    def keep_alive(self, now: float) -> None:
        pass

    def why_silent(self) -> str:
        settings = self._settings
        if self._sieve.last_rejection:
            return untracked_body(settings, self._sieve.last_rejection)
        if self._other_bodies:  # an occluded body is simply left out
            return f"{unknown_body(settings, self._other_bodies)}, or uncover its markers"
        cause = f" ({self._error})" if self._error else ""
        return (
            f"no tracked bodies from the {settings.system} server at {settings.host}{cause}; check "
            "that it streams and sees the markers, mocap.host and the firewall"
        )

    def close(self) -> None:
        with self._spawning:
            self._closing.set()
            if self._child is not None:
                self._child.kill()
        self._supervisor.join()
        self._socket.close()
        self._childs_socket.close()

    def _supervise(self) -> None:
        pause = 0.0
        while not self._closing.wait(pause):
            frames = self._frames
            with self._spawning:
                if self._closing.is_set():
                    return
                try:
                    self._child = self._spawn()
                except OSError as error:
                    self._error = str(error)
            if self._child is not None:
                self._child.wait()
            worked = self._frames > frames
            pause = min(max(0.0 if worked else 2.0 * pause, _RESTART_PAUSE), _RESTART_PAUSE_MAX)

    def _spawn(self) -> subprocess.Popen[bytes]:
        settings, descriptor = self._settings, self._childs_socket.fileno()
        options = {"hostname": str(settings.host)}
        if settings.port is not None and settings.system == "qualisys":
            options["port"] = str(settings.port)
        elif settings.port is not None:
            options["hostname"] += f":{settings.port}"
        task = json.dumps([descriptor, settings.system, options, settings.body])
        return subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("vendor_child.py"), task],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[descriptor],
            start_new_session=True,  # Ctrl-C asks for a landing, which needs mocap
        )
