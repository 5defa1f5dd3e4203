"""The supervised child. A scripted `motioncapture` crashes and hangs; the real one is also run."""

import json
import math
import os
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing

import pytest
from numpy.testing import assert_allclose

from flightstack.config.mocap import MocapSettings
from flightstack.errors import RefusedError
from flightstack.hardware.clocks import Clock
from flightstack.hardware.mocap import vendor_child, vendor_feed

from .lab import PATIENCE

# Its x is the child's process id, so that the test can tell the children apart.
LIBRARY = """
import ctypes, os, signal, time
from types import SimpleNamespace as Record

class Server:
    frames = 0

    def waitForNextFrame(self):
        time.sleep(0.005)
        self.frames += 1
        if self.frames > 5:
            {then}
        position = (1e-3 * os.getpid(), 2.0, 1e-3 * self.frames)
        turn = Record(w=0.8, x=0.0, y=0.0, z=0.6)
        self.rigidBodies = dict(
            quad=Record(position=position, rotation=turn),
            wand=Record(position=(4.0, 5.0, position[2]), rotation=turn),
        )

def connect(system, options):
    if system == "qualisys":
        raise RuntimeError(f"refused {{options}}")
    return Server()
"""


def open_feed(**keys):
    keys = {"system": "vicon", "host": "127.0.0.1", "body": "quad", "up_axis": "z"} | keys
    return closing(vendor_feed.VendorFeed(MocapSettings(**keys), Clock()))


def receive_until(feed, enough):
    poses, deadline = [], time.monotonic() + PATIENCE
    while not enough(poses):
        assert time.monotonic() < deadline
        select.select(feed.sockets, [], [], 0.05)
        poses += feed.receive()
    return poses


def children(poses):
    return list(dict.fromkeys(round(1e3 * pose.position[0]) for pose in poses))


@pytest.fixture
def library(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return lambda then="pass": (tmp_path / "motioncapture.py").write_text(LIBRARY.format(then=then))


def test_poses_come_through_and_the_child_ends_with_the_feed(library):
    library()
    with open_feed(latency=0.02) as feed:
        pose = receive_until(feed, len)[0]
        (child,) = children([pose])
        assert os.getsid(child) != os.getsid(0)  # out of reach of Ctrl-C
    assert pose.arrival - pose.time >= 0.02
    assert pose.position[1] == 2.0
    assert_allclose(pose.rotation[:, 0], [0.28, 0.96, 0.0])
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


def test_other_bodies_come_through_in_our_axes(library):
    library()
    with open_feed(up_axis="y") as feed:
        pose = receive_until(feed, len)[0]
        wand = feed.take_bodies()[0]
        assert not feed.take_bodies()
    assert (wand.name, wand.time) == ("wand", pose.time)
    assert_allclose(wand.position, [4.0, -0.002, 5.0])


@pytest.mark.parametrize(
    "fault",
    ["os.kill(os.getpid(), signal.SIGKILL)", "ctypes.PyDLL(None).pause()"],
    ids=["crash", "hang holding the interpreter's lock"],
)
def test_a_failed_child_is_replaced(library, fault):
    library(fault)
    with open_feed() as feed:
        first, second, *_ = children(receive_until(feed, lambda poses: len(children(poses)) > 1))
        with pytest.raises(ProcessLookupError):
            os.kill(first, 0)
    assert first != second


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"body": "Quad"}, "no body named 'Quad' (it has 'quad', 'wand')"),
        ({"system": "qualisys", "port": 9}, "refused {'hostname': '127.0.0.1', 'port': '9'}"),
    ],
)
def test_the_cause_of_silence_is_named(library, keys, cause):
    library()
    with open_feed(**keys) as feed:
        assert receive_until(feed, lambda _: cause in feed.why_silent()) == []


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "motioncapture", None)
    with pytest.raises(RefusedError, match=r"flightstack\[motioncapture\]"):
        open_feed()


def start_child(end, system, options):
    pytest.importorskip("motioncapture")
    task = json.dumps([end.fileno(), system, options, "quad"])
    command = [sys.executable, "-P", vendor_child.__file__, task]
    return subprocess.Popen(command, pass_fds=[end.fileno()], stderr=subprocess.DEVNULL)


def test_the_real_librarys_quaternion_order_and_an_orphans_end():
    ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
    with ours, theirs:
        child = start_child(theirs, "mock", {"rigid_bodies": "quad(1,2,3,0.8,0.36,0.48,0)"})
        ours.settimeout(PATIENCE)
        report = json.loads(ours.recv(65535))
    assert math.dist(report["poses"]["quad"], [1.0, 2.0, 3.0, 0.36, 0.48, 0.0, 0.8]) < 1e-6
    assert child.wait(PATIENCE) != 0


def test_the_real_library_is_ended_when_it_hangs_on_a_silent_server():
    ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
    with ours, theirs, socket.create_server(("127.0.0.1", 0)) as silent:
        child = start_child(theirs, "vicon", {"hostname": f"127.0.0.1:{silent.getsockname()[1]}"})
        assert child.wait(PATIENCE) == -signal.SIGALRM
