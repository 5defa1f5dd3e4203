"""Whole flights through the MAVLink vehicle and the stand-in, in two processes."""

import signal

import numpy as np
import pytest

from flightstack.log import read_log

from .lab import LONG_HOVER, PATIENCE, RELEASED_PARAMETERS, Lab, crashed, link_loss, touchdown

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
        '[[sim.body]]\nname = "wand"\nposition = [2.0, -3.0, 1.0]\n'
    )
    with Lab(tmp_path, keys=keys) as lab:
        lab.fly(mission)
        assert_completed(lab, mission)
    log = read_log(lab.log)
    assert np.median(log["/link"]["imu_rate"]) == pytest.approx(250, abs=5)
    assert np.median(log["/link"]["mocap_rate"]) == pytest.approx(100, abs=3)
    assert set(log["/body"].text("name")) == {"wand"}
    assert log["/body"]["position"][-1] == pytest.approx((2.0, -3.0, 1.0), abs=0.005)
    assert log["/link"]["garbage"].max() == 0
    assert len(log["/throttle"]) == len(log["/command"])
    assert any("Armed by external command" in text for _, text in lab.events("autopilot"))


@pytest.mark.parametrize(
    ("mission", "airframe"), [("hover", "x500"), ("flip", "racer"), ("power_loop", "default")]
)
def test_mission_survives_loss_and_jitter(tmp_path, mission, airframe):
    keys = f'airframe = "{airframe}"\n'
    with Lab(tmp_path, "--loss", "0.05", "--jitter", "0.005", keys=keys) as lab:
        lab.fly(mission)
        assert_completed(lab, mission)
    assert np.mean(read_log(lab.log)["/link"]["imu_rate"]) == pytest.approx(0.95 * 250, abs=5)


def test_hover_over_a_serial_port_on_the_released_parameters(tmp_path):
    with Lab(tmp_path, "--serial", "--baud", "921600", parameters=RELEASED_PARAMETERS) as lab:
        lab.fly("hover")
        assert_completed(lab, "hover")
    assert read_log(lab.log).rig["mavlink"]["address"].startswith("/dev/")
    assert "warn" in lab.said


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


def assert_cut(lab):
    """Within PX4's timeout, its next look, and the setpoints that were still on their way."""
    truth = lab.truth()
    events, states = truth["/event"], truth["/truth"]
    lost = events.time[events.text("name") == "link_loss"][0]
    assert 0.1 <= states.time[states["armed"].astype(bool)][-1] - lost <= 0.25


def test_the_failsafe_for_a_netted_room_cuts_the_motors(tmp_path):
    with Lab(tmp_path, keys='[sim]\nfailsafe = "cut"\n' + link_loss(2.5)) as lab:
        lab.fly("hover")
        assert lab.finish()[0] == 1
        assert_cut(lab)


def test_a_missions_obstacles_are_solid(tmp_path):
    cluttered = tmp_path / "cluttered.toml"
    cluttered.write_text(LONG_HOVER + "[[obstacle]]\ncenter = [0.0, 0.0, 1.2]\nradius = 0.3\n")
    with Lab(tmp_path, "--mission", cluttered) as lab:
        lab.fly("hover")  # which knows of no obstacle
        lab.finish()
        assert crashed(lab.truth())
    assert "hit obstacle 1" in lab.said


def test_57600_baud_radio_is_refused(tmp_path):
    with Lab(tmp_path, "--serial", "--baud", "57600") as lab:
        lab.fly("hover")
        status, result = lab.finish()
        assert status == 2
        assert "57600 baud cannot work" in result["error"]
        assert not lab.log.exists()
        truth = lab.truth()["/truth"]
    assert truth["motor_forces"].max() == 0.0


def test_check_names_a_wrong_parameter_and_a_silent_transmitter(tmp_path):
    with Lab(tmp_path, "--param", "MC_AIRMODE=0", "--no-transmitter") as lab:
        lab.run("check")
        status, result = lab.finish()
    failed = [check for check in result["checks"] if not check["passed"]]
    assert (status, result["passed"]) == (2, False)
    assert [check["name"] for check in failed] == ["MC_AIRMODE", "PX4 parameters", "transmitter"]
    assert "set it to 1" in failed[0]["remedy"]
