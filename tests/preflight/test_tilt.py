import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flightstack.cli.main import main
from flightstack.config.rig import load_rig
from flightstack.preflight import run_tilt_checks
from flightstack.vehicle import AutopilotStatus, ImuSample, PoseSample, Readings


class HandHeld:
    """A vehicle in the hands of someone who does as told, not very tidily.

    `body` turns the vehicle's axes into those of its mocap body.
    """

    walk = 0.5  # s, before it is picked up

    def __init__(self, body=(0.0, 0.0, 0.0), lag=0.0, *, armed=False, spoil=None):
        self.body, self.lag, self.armed = Rotation.from_rotvec(body, degrees=True), lag, armed
        self.spoil = spoil or (lambda time, rotation: rotation)
        self.time, self.told, self._read = 0.0, [], 0.0
        self._random = np.random.default_rng(0)

    def say(self, text):
        self.told.append((self.time, text))

    def now(self):
        return self.time

    def wait_until(self, time):
        self.time = time

    def attitude(self, times):
        held = np.maximum(times - self.walk, 0.0)
        angles = 0.05 * np.sin(np.outer(held, [2.3, 3.1, 1.7]))
        for axis, (since, _) in enumerate(self.told[:2]):
            moving = np.maximum(times - since - (0.5 if axis else self.walk), 0.0)
            angles[:, axis] += 0.5 * (1.0 - np.cos(moving)) / 2.0 * np.sin(6.0 * moving)
        return Rotation.from_euler("z", 2.0) * Rotation.from_rotvec(angles)

    def read(self):
        def due(rate):
            return np.arange(int(self._read * rate), int(self.time * rate)) / rate

        ticks, frames, noise = due(250), due(120), self._random.normal
        turns = self.attitude(ticks - 0.002).inv() * self.attitude(ticks + 0.002)
        gyro = turns.as_rotvec() / 0.004 + noise(0.005, 0.01, (len(ticks), 3))
        seen = self.attitude(frames - self.lag) * self.body
        seen *= Rotation.from_rotvec(noise(0.0, 0.003, (len(frames), 3)))
        poses = [
            (time, self.spoil(time, each))
            for time, each in zip(frames, seen.as_matrix(), strict=True)
        ]
        self._read = self.time
        return Readings(
            tuple(
                ImuSample(time, time, rates, np.zeros(3))
                for time, rates in zip(ticks, gyro, strict=True)
            ),
            tuple(
                PoseSample(time, time, np.ones(3), each) for time, each in poses if each is not None
            ),
            status=AutopilotStatus(self.time, self.armed, False, "hold"),
        )


def tilt(vehicle, latency=0.0):
    return run_tilt_checks(vehicle, load_rig(overrides={"mocap.latency": latency}), vehicle.say)


def test_a_true_body_passes():
    vehicle = HandHeld()
    vehicle.walk = 20.0
    axes, latency = tilt(vehicle)
    assert axes.passed and latency.passed
    assert ["roll" in vehicle.told[0][1], "pitch" in vehicle.told[1][1]] == [True, True]


@pytest.mark.parametrize(("yaw", "words"), [(90, "90° left"), (-12, "12° right"), (180, "180°")])
def test_a_wrong_heading_is_named(yaw, words):
    axes, latency = tilt(HandHeld(body=(0.0, 0.0, yaw)))
    assert (axes.passed, latency.passed) == (False, True)
    assert words in axes.finding


def test_a_wrong_up_axis_is_named():
    axes, _ = tilt(HandHeld(body=(90.0, 0.0, 0.0)))
    assert not axes.passed
    assert "mocap.up_axis" in axes.remedy


@pytest.mark.parametrize("lag", [-0.007, 0.0113, 0.08])
def test_latency_is_measured_within_a_millisecond_despite_gaps_and_swaps(lag):
    def spoil(time, rotation):
        if time % 1.0 < 0.1:
            return None
        return rotation @ np.diag([-1.0, -1.0, 1.0]) if 0.5 < time % 2.0 < 0.53 else rotation

    axes, latency = tilt(HandHeld(lag=lag, spoil=spoil), latency=0.005)
    assert (axes.passed, latency.passed) == (True, False)
    advice = float(re.fullmatch(r"set mocap.latency = (.*)", latency.remedy)[1])
    assert advice == pytest.approx(0.005 + lag, abs=0.001)


@pytest.mark.parametrize(
    "spoil", [lambda time, rotation: np.eye(3), lambda time, rotation: None], ids=["other", "lost"]
)
def test_a_body_that_does_not_follow_fails(spoil):
    (axes,) = tilt(HandHeld(spoil=spoil))
    assert "mocap.body" in axes.remedy


def test_a_vehicle_left_standing_fails_in_bounded_time(tmp_path, capsys):
    (rig := tmp_path / "rig.toml").write_text('vehicle = "sim"')
    assert main(["check", "--rig", str(rig), "--tilt", "--json"]) == 2
    printed = capsys.readouterr()
    assert "roll it" in printed.err
    assert json.loads(printed.out)["checks"][-1]["finding"] == "it was not rocked enough in 60 s"


def test_nobody_is_told_to_pick_up_an_armed_vehicle():
    (check,) = tilt(vehicle := HandHeld(armed=True))
    assert (check.name, check.passed, vehicle.told) == ("disarmed", False, [])
