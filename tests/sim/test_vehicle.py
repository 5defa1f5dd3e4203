import math
import shutil
import subprocess
import sys

import numpy as np
import pytest

from flightstack.errors import InputError, RefusedError
from flightstack.lie import so3


def test_the_same_seed_gives_the_same_flight(flight):
    def trace(seed):
        flown = flight(seed=seed).arm().go(1.5, (0.5, 0, 0.5)).run(2.0)
        assert flown.notes.events("touchdown")
        imu = [each.accelerometer for each in flown.imu]
        return np.vstack([flown.notes.column("/truth", "position"), imu, flown.poses[-1].position])

    first = trace(3)
    assert np.array_equal(first, trace(3))
    assert not np.allclose(first, trace(4), atol=1e-3)


def test_truth_is_logged_at_100_hz(flight):
    flown = flight().arm().go(3.0, (1, -1, 1))
    assert np.diff(flown.notes.column("/truth", "time")).max() < 0.0101
    assert flown.notes.column("/truth", "position")[-1] == pytest.approx((1, -1, 1), abs=0.06)


@pytest.mark.parametrize("delay", [0.0, 0.02, 0.05])
def test_a_command_acts_after_the_delay(flight, delay):
    armed = flight(command_delay=delay, command_jitter=0).arm()
    sent = armed.vehicle.now()
    armed.hold(0.1, 1.5)
    thrust = armed.notes.column("/truth", "motor_forces").sum(axis=1)
    felt = armed.notes.column("/truth", "time")[np.argmax(thrust > 0.05)]
    assert felt - sent == pytest.approx(delay + 0.01)


def test_the_delay_jitters_about_its_mean(flight):
    idle, arrivals = flight(), []
    idle.autopilot.receive_setpoint = lambda *_: arrivals.append(idle.world.time)
    idle.hold(10.0, 0.0)
    delays = arrivals - 0.01 * np.arange(len(arrivals))
    assert (delays.mean(), delays.std()) == pytest.approx((0.02, 0.002), abs=2e-4)


def test_arming_waits_for_commands_and_is_repeated(flight):
    waiting = flight()
    waiting.vehicle.arm()
    assert not waiting.run(0.5).statuses[-1].armed
    status = waiting.hold(0.2, 0.0).statuses[-1]
    assert status.armed
    assert status.offboard


def test_truth_tells_idle_motors_from_stopped_ones_to_the_very_end(flight):
    idle = flight().arm().hold(0.1, 0.0)
    idle.autopilot.disarm(force=True)
    idle.vehicle.wait_until(idle.vehicle.now() + 0.002)
    idle.vehicle.close()
    assert idle.notes.column("/truth", "armed")[[0, -2, -1]].tolist() == [False, True, False]


def test_disarmed_motors_ignore_commands(flight):
    assert flight().hold(0.5, 10.0).body.position[2] == pytest.approx(0.03)


def test_a_command_that_is_not_finite_does_not_reach_the_physics(flight):
    flown = flight().launch().hold(0.1, math.nan, (math.inf, 0, math.nan))
    assert np.isfinite(flown.body.position).all()


@pytest.mark.parametrize(
    ("launch", "verdict"),
    [
        ({"position": (0, 0, 0.1)}, None),
        ({"position": (0, 0, 1.0)}, "hit the ground at 4."),
        ({"position": (0, 0, 0.1), "rotation": so3.exp((3.0, 0, 0))}, "tilted 17"),
        ({"position": (3.8, 0, 1.0), "velocity": (2, 0, 0)}, "wall"),
        ({"position": (0, -3.8, 1.0), "velocity": (0, -2, 0)}, "wall"),
        ({"position": (0, 0, 3.8), "velocity": (0, 0, 3)}, "ceiling"),
    ],
)
def test_close_says_how_it_crashed(flight, launch, verdict):
    dropped = flight().launch(**launch)
    dropped.vehicle.disarm()
    crash = dropped.run(1.2).vehicle.close()
    assert crash is None if verdict is None else verdict in crash
    assert len(dropped.notes.events("crash")) == (verdict is not None)


def test_a_touchdown_is_logged_with_its_speed(flight):
    dropped = flight(drag_scale=0).arm()
    dropped.body.place((0, 0, 0.13), (0, 0, 0, 1))
    (touchdown,) = dropped.hold(0.5, 0.0).notes.events("touchdown")
    assert touchdown["speed"] == pytest.approx(math.sqrt(2 * 9.81 * 0.1), abs=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start_position": [4, 0]}, "sim.start_position: must leave the vehicle inside"),
        ({"motor_gain": [1, 1]}, "sim.motor_gain: must be four numbers"),
        ({"stand": [{"center": [0, 0, 0], "size": [1, 1, 1]}]}, r"center: must be two numbers"),
        ({"body": [{"name": "wand"}]}, r"sim.body\[1\]: needs either position or waypoints"),
        ({"body": [{"name": "a", "position": [0, 0, 1], "speed": 1}]}, "both center and speed"),
        ({"body": [{"name": "a", "waypoints": [[1, 0, 0, 1], [1, 1, 0, 1]]}]}, "must increase"),
        ({"body": [{"name": "a", "position": [0, 0, 1]}] * 2}, "the same name"),
        ({"mas_scale": 1.1}, "did you mean 'mass_scale'"),
        ({"fault": [{"kind": "link_los", "at": 1}]}, "did you mean 'link_loss'"),
        ({"fault": [{"kind": "gust", "at": 1, "wnd": [1, 0, 0]}]}, "did you mean 'wind'"),
        ({"fault": [{"kind": "stuck", "at": -1}]}, r"sim.fault\[1\].at"),
    ],
)
def test_bad_keys_are_named(flight, keys, message):
    with pytest.raises(InputError, match=message):
        flight(**keys)


def test_reading_a_rig_does_not_load_pybullet():
    script = (
        "import sys, flightstack.config.rig as r; r.load_rig(); exit('pybullet' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only X11 has DISPLAY")
def test_the_window_is_refused_without_a_display(flight, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(RefusedError, match="DISPLAY"):
        flight(gui=True)


@pytest.mark.skipif(shutil.which("xvfb-run") is None, reason="needs Xvfb")
def test_the_window_opens_and_holds_the_flight_to_real_time():
    script = """
import time
from flightstack.config.rig import load_rig
from flightstack.drivers import VehicleRequest, load_driver
from flightstack.log import NullRecorder
from flightstack.reference.obstacles import Gate
import numpy as np

rig = load_rig(None, {"sim.body": [{"name": "wand", "position": [1, 1, 1]}]})
bars = Gate(center=(1, 0, 1), size=(1, 1)).bars()
vehicle = load_driver("sim").open(VehicleRequest(rig, NullRecorder(), gui=True, obstacles=bars))
vehicle.show_reference(np.linspace((0, 0, 0), (200, 0, 1), 50))  # more than a pipe holds
start = time.monotonic()
for tick in range(70):
    vehicle.wait_until(0.01 * tick)
assert time.monotonic() - start > 0.5
assert vehicle._viewer._window.poll() is None
vehicle.close()
"""
    result = subprocess.run(["xvfb-run", "-a", sys.executable, "-c", script], capture_output=True)
    assert (result.returncode, result.stdout) == (0, b""), result.stderr
