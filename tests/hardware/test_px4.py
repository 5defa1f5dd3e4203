"""Flights against real PX4 SITL, with the shipped parameters, in real time."""

import os
import signal
import time
from pathlib import Path

import pytest

from flightstack.log import read_log

from .lab import Lab, link_loss
from .test_flights import MISSIONS, assert_completed, assert_landed


@pytest.fixture
def px4():
    if not os.environ.get("FLIGHTSTACK_PX4"):
        pytest.skip("FLIGHTSTACK_PX4 does not name a built PX4 tree")
    return Path(os.environ["FLIGHTSTACK_PX4"]).resolve()


@pytest.mark.parametrize("mission", MISSIONS)
def test_mission_is_flown(tmp_path, px4, mission):
    keys = "[sim]\nstart_position = [-1.0, 0.5]\nstart_yaw_deg = -35.0\n"
    with Lab(tmp_path, keys=keys, px4=px4) as lab:
        lab.fly(mission)
        assert_completed(lab, mission)


@pytest.mark.parametrize("duration", [None, 0.6])
def test_px4_lands_when_the_link_is_lost_even_if_it_returns(tmp_path, px4, duration):
    with Lab(tmp_path, keys=link_loss(3.0, duration), px4=px4) as lab:
        lab.fly(lab.long_hover)
        status, result = lab.finish()
        assert (status, result["outcome"]) == (1, "aborted")
        time.sleep(5.0)  # without mocap, PX4 disarms some 7 s after touching down
        assert_landed(lab)


def test_px4_lands_when_our_process_is_killed(tmp_path, px4):
    with Lab(tmp_path, px4=px4) as lab:
        lab.fly(lab.long_hover)
        lab.wait_for("step: hover")
        lab.client.send_signal(signal.SIGKILL)
        time.sleep(12.0)
        assert_landed(lab)
    assert len(read_log(lab.log)["/command"]) > 50


def test_the_pilot_keeps_control(tmp_path, px4):
    with Lab(tmp_path, "--pilot-at", "3", px4=px4) as lab:
        lab.fly(lab.long_hover)
        lab.wait_for("took over, in position mode")
        time.sleep(4.0)
        assert lab.truth()["/truth"]["position"][-1, 2] > 1.0


def test_check_reads_px4s_integers(tmp_path, px4):
    with Lab(tmp_path, "--param", "FD_FAIL_R=60", px4=px4) as lab:
        lab.run("check")
        _, result = lab.finish()
    findings = {
        check["name"]: check["finding"] for check in result["checks"] if not check["passed"]
    }
    assert findings["FD_FAIL_R"].startswith("is 60;")
