"""The checks, on the simulated vehicle with one thing wrong at a time."""

import json
import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from flightstack.cli.main import main
from flightstack.config.rig import load_rig
from flightstack.drivers import VehicleRequest, load_driver
from flightstack.lie import so3
from flightstack.log import NullRecorder
from flightstack.preflight import format_checks, run_checks
from flightstack.vehicle import Check


def failures(overrides=None, spoil=lambda readings: readings, *, compiled=True):
    rig = load_rig(overrides=overrides)
    with closing(load_driver("sim").open(VehicleRequest(rig, NullRecorder()))) as vehicle:
        read = vehicle.read
        vehicle.read = lambda: spoil(read())
        vehicle.arm = vehicle.send = None
        checks = run_checks(vehicle, rig, compiled=compiled)
        assert vehicle.now() < 3.0
    assert all(check.remedy for check in checks if not check.passed)
    return {check.name: check for check in checks if not check.passed}


def each(field, change):
    """Spoils every sample of one kind."""
    return lambda readings: replace(
        readings, **{field: tuple(replace(one, **change(one)) for one in getattr(readings, field))}
    )


def shifted(*shift):
    return each("poses", lambda pose: {"position": pose.position + shift})


def test_a_sound_vehicle_passes():
    overrides = {"mocap.marker_offset": [0.0, 0.05, 0.4], "sim.start_yaw_deg": 140.0}
    assert failures(overrides) == {}


@pytest.mark.parametrize(
    ("overrides", "name", "remedy"),
    [
        ({"sim.battery_charge": 0.1}, "battery", "charge it"),
        ({"sim.mocap_rate": 30.0}, "mocap", "100 Hz"),
        ({"sim.mocap_latency": 0.08}, "mocap", "mocap.latency"),
        ({"sim.mocap_position_noise": 0.01}, "mocap", "calibrate the cameras"),
    ],
)
def test_a_poor_setup_fails(overrides, name, remedy):
    assert remedy in failures(overrides)[name].remedy


def test_a_battery_with_more_cells_than_the_airframe_fails():
    def four_cells(readings):
        return replace(
            readings, battery=readings.battery and replace(readings.battery, voltage=16.4)
        )

    assert "airframe.battery.cells" in failures(spoil=four_cells)["battery"].remedy


@pytest.mark.parametrize(
    ("shift", "finding"),
    [
        ((3.9, 0, 0), "inside the arena"),
        ((0, -5, 0), "inside"),
        ((0, 0, -1), "floor"),
        ((0, 0, 1), "floor"),
    ],
)
def test_a_wrong_start_fails(shift, finding):
    found = failures(spoil=shifted(*shift))
    assert list(found) == ["start"]
    assert finding in found["start"].finding


def test_a_body_defined_askew_disagrees_with_gravity():
    askew = so3.exp((math.radians(10.0), 0.0, 0.0))
    found = failures(spoil=each("poses", lambda pose: {"rotation": pose.rotation @ askew}))
    assert "mocap.up_axis" in found["gravity"].remedy


def test_an_imu_in_the_wrong_axes_fails_gravity_and_the_estimator():
    found = failures(spoil=each("imu", lambda sample: {"accelerometer": -sample.accelerometer}))
    assert set(found) == {"gravity", "estimator"}


def test_a_body_that_alternates_between_solutions_fails():
    def swap(pose):
        return {"rotation": pose.rotation @ so3.exp((0.0, 0.0, math.pi * (0.2 < pose.time < 0.23)))}

    assert "asymmetrically" in failures(spoil=each("poses", swap))["mocap"].remedy


@pytest.mark.parametrize(("period", "names"), [(30, set()), (4, {"mocap"})])
def test_wild_frames_pass_only_if_they_are_few(period, names):
    def spoil(pose):
        wild = round(100 * pose.time) % period == period - 1
        return {"position": pose.position + np.array([0.0, 0.0, 0.6 * wild])}

    assert set(failures(spoil=each("poses", spoil))) - {"start", "estimator"} == names


def test_a_waiver_lets_its_own_check_fail_and_no_other():
    overrides = {"sim.battery_charge": 0.1, "preflight.waive": ["Battery"]}
    assert list(failures(overrides, compiled=False)) == ["kernels"]


def test_an_armed_vehicle_cannot_be_waived():
    def armed(readings):
        return replace(readings, status=readings.status and replace(readings.status, armed=True))

    assert list(failures({"preflight.waive": ["disarmed"]}, armed)) == ["disarmed"]


def test_the_command_shows_waivers_and_warns_of_a_misspelt_one(tmp_path, capsys):
    (rig := tmp_path / "rig.toml").write_text(
        'vehicle = "sim"\nsim.battery_charge = 0.05\npreflight.waive = ["battery", "kernel"]'
    )
    assert main(["check", "--rig", str(rig)]) == 0
    said = capsys.readouterr().out
    assert "WAIVED  battery" in said
    assert "did you mean 'kernels'?" in said
    assert "Ready. Warnings: 1. Failures waived: 1." in said
    assert main(["check", "--rig", str(rig), "--json"]) == 0
    checks = {each["name"]: each for each in json.loads(capsys.readouterr().out)["checks"]}
    assert checks["battery"]["waived"]
    assert checks["waiver"]["warning"]
    assert checks["waiver"]["remedy"]


def test_a_vehicle_in_motion_fails():
    assert "IMU" in failures(spoil=each("imu", lambda _: {"gyro": np.array([0.3, 0.0, 0.0])}))


@pytest.mark.parametrize(
    ("missing", "names"),
    [
        ({"imu": ()}, {"IMU", "estimator"}),
        ({"poses": ()}, {"mocap", "estimator"}),
        ({"battery": None}, {"battery"}),
        ({"status": None}, {"disarmed"}),
    ],
)
def test_silence_fails_in_bounded_time(missing, names):
    assert set(failures(spoil=lambda readings: replace(readings, **missing))) == names


def test_interpreted_kernels_fail():
    assert list(failures(compiled=False)) == ["kernels"]


def test_only_failures_show_their_remedy():
    checks = [Check("link", True, "quick", "unseen"), Check("battery", False, "flat", "charge it")]
    assert format_checks(checks).splitlines() == [
        "ok    link     quick",
        "FAIL  battery  flat",
        "               Fix: charge it",
    ]


def test_the_command_gives_its_verdict_as_exit_status(tmp_path, capsys):
    (rig := tmp_path / "rig.toml").write_text('vehicle = "sim"')
    assert main(["check", "--rig", str(rig)]) == 0
    assert "Ready." in capsys.readouterr().out
    assert main(["check", "--rig", str(rig), "--set", "sim.battery_charge=0.05"]) == 2
    assert "Not ready: 1 of" in capsys.readouterr().out


def test_a_refusal_is_json_too(tmp_path, capsys):
    (rig := tmp_path / "rig.toml").write_text(
        f'vehicle = "mavlink"\nmavlink.address = "{tmp_path}/ttyUSB0"\n'
        'mocap = {system = "natnet", host = "127.0.0.1", body = "quad", up_axis = "z"}'
    )
    assert main(["check", "--rig", str(rig), "--json"]) == 2
    (check,) = json.loads(capsys.readouterr().out)["checks"]
    assert "does not exist" in check["finding"]
    assert "plug the cable in" in check["remedy"]
