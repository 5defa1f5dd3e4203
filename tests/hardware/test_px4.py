"""Flights against real PX4 SITL, with the shipped parameters, in real time."""

import os
import signal
import time
from pathlib import Path

import pytest

from flightstack.log import read_log

from .lab import RELEASED_PARAMETERS, Lab, crashed, link_loss
from .test_flights import MISSIONS, assert_completed, assert_cut, assert_landed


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


@pytest.mark.parametrize("armable", [True, False])
def test_px4s_readiness_is_read_in_a_mode_that_cannot_arm(tmp_path, px4, armable):
    # Without a transmitter PX4 stays in Hold, which needs satellites.
    options = ["--no-transmitter", "--param", f"COM_ARMABLE={armable:d}"]
    with Lab(tmp_path, *options, keys='preflight.waive = ["transmitter"]\n', px4=px4) as lab:
        lab.run("check")
        _, result = lab.finish()
    checks = {check["name"]: check for check in result["checks"]}
    assert "hold mode" in checks["disarmed"]["finding"]
    assert checks["transmitter"]["waived"]
    assert result["passed"] == checks["PX4 ready"]["passed"] == armable
    assert armable or "safety configuration" in checks["PX4 ready"]["finding"]


def test_the_released_parameters_still_fly(tmp_path, px4):
    with Lab(tmp_path, px4=px4, parameters=RELEASED_PARAMETERS) as lab:
        lab.fly("flip")
        assert_completed(lab, "flip")


def test_px4_cuts_the_motors_if_the_rig_asks_for_that(tmp_path, px4):
    with Lab(tmp_path, keys='[sim]\nfailsafe = "cut"\n' + link_loss(3.0), px4=px4) as lab:
        lab.fly(lab.long_hover)
        lab.wait_for("handed_over")
        time.sleep(1.0)
        assert_cut(lab)


def test_a_wrong_up_axis_is_set_down_with_its_cause(tmp_path, px4):
    with Lab(tmp_path, px4=px4) as lab:
        lab.fly("hover", "--set", "mocap.up_axis=z")
        status, result = lab.finish()
        assert (status, result["outcome"]) == (1, "aborted")
        assert "up_axis" in result["reason"]
        assert not crashed(truth := lab.truth())
    assert not truth["/truth"]["armed"][-1]
