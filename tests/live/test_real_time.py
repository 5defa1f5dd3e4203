"""Live flights over MAVLink and NatNet, with the flight in a process of its own."""

import os
import pty
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from flightstack import read_log

from ..hardware.lab import PATIENCE, Lab, again_after_a_stall, crashed

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
WAND = '[[sim.body]]\nname = "wand"\nposition = [0.4, 0, 0.3]\n'
SCRIPT = """
import logging, os, runpy, time
import flightstack

logging.basicConfig(level=logging.INFO)

class Mine(runpy.run_path({example!r})["Pd"]):
    def command(self, state, reference):
        while reference.position[0, 1] > 0.3:
            pass
        return super().command(state, reference)

answers = [False, True]
with flightstack.connect(
    "rig.toml", log="flight.mcap", controller=Mine, confirm=lambda text: answers.pop(0)
) as drone:
    try:
        drone.takeoff(0.8)
    except flightstack.RefusedError as refusal:
        print(refusal, flush=True)
    drone.takeoff(0.8)
    {body}
print(drone.result.outcome, flush=True)
"""


@contextmanager
def flying(folder, body, stderr=None):
    with Lab(folder, keys=WAND, realtime=True) as lab:
        lab.wait_until_ready()
        script = SCRIPT.format(example=str(EXAMPLES / "pd_controller.py"), body=body)
        lab.client = subprocess.Popen(
            [sys.executable, "-c", script],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
        )
        with suppress(AttributeError, OSError):  # where allowed, go ahead of the other tests
            for process in (lab.client, lab.server):
                os.sched_setscheduler(process.pid, os.SCHED_RR, os.sched_param(1))
        with lab.client.stdout:
            assert "not confirmed" in lab.client.stdout.readline()
            yield lab
        assert not crashed(lab.truth())


def outcome_of(lab):
    deadline = time.monotonic() + PATIENCE
    while not read_log(lab.log).complete:
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return lab.events("outcome")[0][1]


@again_after_a_stall
def test_the_same_calls_fly_a_real_vehicle(tmp_path, monkeypatch):
    body = """for _ in range(100):
        drone.track(drone.body("wand").position + [0, 0, 0.5])
        drone.wait(0.02)
    print(drone.state.position[0], flush=True)
    drone.goto([0, 0, 0.8])"""
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = pty.openpty()
    with flying(tmp_path, body, terminal) as lab, os.fdopen(screen, "rb") as shown:
        os.close(terminal)
        text = b""
        with suppress(OSError):  # until the caller has closed its end
            while more := shown.read1():
                text += more
        assert re.search(rb"track +0\.\d\d .* m err .* V .* link .* mocap", text)
        place, outcome = lab.client.stdout.read().split()
        assert (float(place), outcome) == (pytest.approx(0.4, abs=0.1), "completed")
    assert "user:Mine" in read_log(lab.log)["/command"]["source"]


@again_after_a_stall
def test_the_vehicle_lands_when_its_caller_is_killed(tmp_path):
    # The forked child keeps the pipe open, as a pool's worker would.
    body = "os.fork() or (time.sleep(10), os._exit(0)); print(flush=True); time.sleep(100)"
    with flying(tmp_path, body) as lab:
        lab.client.stdout.readline()
        lab.client.send_signal(signal.SIGKILL)
        assert outcome_of(lab) == "aborted the calling program has ended"


@again_after_a_stall
def test_a_controller_that_spins_for_ever_is_relieved(tmp_path):
    with flying(tmp_path, "drone.goto([0, 1, 0.8])") as lab:
        assert "the controller Mine ran late" in outcome_of(lab)
