"""Whole flights through the MAVLink vehicle and the stand-in, in two processes."""

import signal

import numpy as np
import pytest

from flightstack.log import read_log

from .lab import PATIENCE, Lab, crashed, link_loss, touchdown

MISSIONS = ["hover", "flip", "power_loop"]


def assert_completed(lab, mission):
    status, result = lab.finish()
    assert (status, result and result.get("outcome")) == (0, "completed"), lab.said
    step = lab.summary().step(mission)
    assert step.position_rmse <= 0.08
    assert step.body_rotation_deg[1] == pytest.approx(0 if mission == "hover" else -360, abs=15)
    assert_landed(lab)


def assert_landed(lab):
    speed, _, stopped = touchdown(truth := lab.truth())
    assert speed <= 1.5
    assert stopped
    assert not crashed(truth)


@pytest.mark.parametrize("mission", MISSIONS)
def test_mission_is_flown_within_8_cm(tmp_path, mission):
    # Off the origin and turned, so that no axis can be mistaken for another.
    keys = (
        "[mocap]\nmarker_offset = [0.01, -0.02, 0.03]\n"
        "[sim]\nstart_position = [-1.0, 0.5]\nstart_yaw_deg = -35.0\n"
    )
    with Lab(tmp_path, keys=keys) as lab:
        lab.fly(mission)
        assert_completed(lab, mission)
    log = read_log(lab.log)
    assert np.median(log["/link"]["imu_rate"]) == pytest.approx(250, abs=5)
    assert np.median(log["/link"]["mocap_rate"]) == pytest.approx(100, abs=3)
    assert log["/link"]["garbage"].max() == 0
    assert len(log["/throttle"]) == len(log["/command"])
    assert any("Armed by external command" in text for _, text in lab.events("autopilot"))


@pytest.mark.parametrize("mission", MISSIONS)
def test_mission_survives_loss_and_jitter(tmp_path, mission):
    with Lab(tmp_path, "--loss", "0.05", "--jitter", "0.005") as lab:
        lab.fly(mission)
        assert_completed(lab, mission)
    assert np.mean(read_log(lab.log)["/link"]["imu_rate"]) == pytest.approx(0.95 * 250, abs=5)


def test_hover_over_a_serial_port(tmp_path):
    with Lab(tmp_path, "--serial", "--baud", "921600") as lab:
        lab.fly("hover")
        assert_completed(lab, "hover")
    assert read_log(lab.log).rig["mavlink"]["address"].startswith("/dev/")


def test_commands_stop_when_the_pilot_takes_over(tmp_path):
    with Lab(tmp_path, "--pilot-at", "2.5") as lab:
        lab.fly("hover")
        lab.wait_for("took over")
        lab.client.send_signal(signal.SIGKILL)  # it would go on forwarding mocap for a minute
        lab.server.wait(PATIENCE)
    truth = lab.truth()
    events = truth["/event"]
    taken = events.time[events.text("kind") == "pilot"][0]
    # Had we asked for a landing, it would be on its way down.
    assert truth["/truth"].between(taken, taken + 2.0)["position"][:, 2].min() > 0.7


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_lands_and_leaves_a_whole_log(tmp_path, number):
    with Lab(tmp_path) as lab:
        lab.fly(lab.long_hover)
        lab.wait_for("step: hover")
        lab.client.send_signal(number)
        status, result = lab.finish()
        assert (status, result["outcome"]) == (1, "aborted")
        assert "asked to land" in result["reason"]
        assert read_log(lab.log).complete
        assert_landed(lab)


def test_control_is_not_taken_back_when_the_link_returns(tmp_path):
    # The guard is made patient, so that it is the vehicle that refuses.
    with Lab(tmp_path, keys="[guard]\nimu_timeout = 1.0\n" + link_loss(2.5, 0.45)) as lab:
        lab.fly("hover")
        status, result = lab.finish()
        assert (status, result["outcome"]) == (1, "aborted")
        assert_landed(lab)
    (armed, _), *_ = lab.events("arm")
    assert read_log(lab.log)["/throttle"].time[-1] < armed + 2.5 + 0.45
    assert any("the link was silent" in text for _, text in lab.events("autopilot"))


def test_57600_baud_radio_is_refused(tmp_path):
    with Lab(tmp_path, "--serial", "--baud", "57600") as lab:
        lab.fly("hover")
        status, result = lab.finish()
        assert status == 2
        assert "57600 baud cannot work" in result["error"]
        assert not lab.log.exists()
        truth = lab.truth()["/truth"]
    assert truth["motor_forces"].max() == 0.0


def test_check_names_a_wrong_parameter(tmp_path):
    with Lab(tmp_path, "--param", "MC_AIRMODE=0") as lab:
        lab.run("check")
        status, result = lab.finish()
    failed = [check for check in result["checks"] if not check["passed"]]
    assert (status, result["passed"]) == (2, False)
    assert [check["name"] for check in failed] == ["MC_AIRMODE", "PX4 parameters"]
    assert "set it to 1" in failed[0]["remedy"]
