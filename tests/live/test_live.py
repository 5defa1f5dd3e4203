"""Live flights in lockstep."""

import math
import runpy
import threading
from pathlib import Path

import numpy as np
import pytest

import flightstack
from flightstack import FlightEndedError, InputError, RefusedError
from flightstack.analysis.report import write_report
from flightstack.analysis.summary import summarize

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def connect(overrides=None, **options):
    return flightstack.connect(flightstack.load_rig(None, overrides), **options)


def truth_of(drone):
    return flightstack.read_log(drone.result.log)["/truth"]


def circle(time):
    way = np.array([math.cos(1.5 * time), math.sin(1.5 * time)])
    return [*way, 1.5], [-1.5 * way[1], 1.5 * way[0], 0.0]


def test_steps_are_flown_one_after_another_and_the_block_lands():
    with connect() as drone:
        drone.takeoff(np.float32(1.5))
        drone.goto(np.array([1, 0, 1.5]), yaw_deg=np.int64(90))
        assert drone.state.position == pytest.approx([1, 0, 1.5], abs=0.05)
        assert drone.state.rotation[1, 0] > 0.99
        drone.run([{"do": "flip", "direction": "back"}, {"do": "hover", "duration": 0.3}])
        assert drone.result is None
    assert drone.result.outcome == "completed"
    summary = summarize(drone.result.log)
    assert [step.name for step in summary.steps] == ["takeoff", "goto", "flip", "hover", "land"]
    assert summary.step("flip").body_rotation_deg[1] == pytest.approx(-360, abs=15)
    assert summary.step("flip").position_rmse < 0.04
    write_report([drone.result.log], Path("report.html"))
    with pytest.raises(FlightEndedError, match="completed"):
        drone.goto([0, 0, 1])


def test_a_refused_command_leaves_the_vehicle_as_it_was():
    with connect(obstacles=[{"center": [2, 0, 1], "radius": 0.3}]) as drone:
        for command in (lambda: drone.goto([0, 0, 1]), lambda: drone.track([0, 0, 1])):
            with pytest.raises(RefusedError, match="on the ground"):
                command()
        with pytest.raises(RefusedError, match="ceiling"):
            drone.takeoff(9.0)
        drone.takeoff(1.0)
        with pytest.raises(RefusedError, match="wall"):
            drone.goto([9, 0, 1])
        with pytest.raises(RefusedError, match="obstacle"):
            drone.goto([2, 0, 1])
        with pytest.raises(RefusedError):
            drone.takeoff(1.0)
        with pytest.raises(RefusedError, match="not seen a body 'wand'"):
            drone.avoid("wand")
        with pytest.raises(InputError, match="did you mean 'flip'"):
            drone.run({"do": "flop"})
        with pytest.raises(InputError, match="position"):
            drone.track([0, math.nan, 1])
        drone.wait(0.5)
        assert drone.state.position == pytest.approx([0, 0, 1], abs=0.03)
    assert drone.result.outcome == "completed"


@pytest.mark.parametrize("airframe", ["crazyflie", "x500"])
def test_a_target_on_a_circle_is_followed_within_5_cm(airframe):
    with connect({"airframe": airframe}) as drone:
        drone.takeoff(1.5)
        began = drone.time
        while drone.time < began + 7.0:
            drone.track(*circle(drone.time - began))
            drone.wait(0.02)
        drone.kill()
    truth = truth_of(drone).between(began + 3.5, began + 7.0)
    wanted = [circle(time - began)[0] for time in truth.time]
    assert np.linalg.norm(truth["position"] - wanted, axis=1).max() < 0.05


def test_a_noisy_uneven_stream_without_velocity_is_followed_within_10_cm():
    random = np.random.default_rng(0)
    with connect() as drone:
        drone.takeoff(1.5)
        began = drone.time
        while drone.time < began + 6.0:
            drone.track(circle(drone.time - began)[0] + random.normal(0, 0.01, 3))
            drone.wait(random.uniform(0.01, 0.08))
        drone.kill()
    truth = truth_of(drone).between(began + 3.5, began + 6.0)
    errors = truth["position"] - [circle(time - began)[0] for time in truth.time]
    assert math.sqrt((errors**2).sum(axis=1).mean()) < 0.1


def test_a_wild_stream_stays_in_the_free_space_and_its_end_is_a_hold():
    random = np.random.default_rng(0)
    with connect(obstacles=[{"center": [2.0, 0.1, 1.5], "size": [0.5, 0.5, 3.0]}]) as drone:
        drone.takeoff(1.5)
        for place in ([50, 0, 1.5], [50, 50, -50], [-1e5, 0, 1e3]):
            end = drone.time + 2.2
            while drone.time < end:
                drone.track(place + random.normal(0, 0.2, 3), random.normal(0, 5, 3), 170.0)
                drone.wait(random.uniform(0.0, 0.2))
        drone.wait(1.8)
        held = drone.state.position
        drone.wait(0.5)
        assert not drone.busy
        assert drone.state.position == pytest.approx(held, abs=0.03)
    assert drone.result.outcome == "completed"
    truth = truth_of(drone)
    assert truth["clearance"].min() > 0.1
    assert np.linalg.norm(truth["velocity"], axis=1).max() < 3.3


def test_a_step_is_planned_from_a_chase_and_a_queue_can_be_dropped():
    with connect() as drone:
        drone.takeoff(1.5)
        for _ in range(50):
            drone.track([3, 0, 1.5])
            drone.wait(0.02)
        assert drone.state.velocity[0] > 1.5
        drone.goto([1, 1, 1.5], wait=False)
        drone.goto([1, -3, 1.5], wait=False)
        while drone.state.position[1] > -0.5:
            drone.wait(0.05)
        drone.hold()
        assert -1.5 < drone.state.position[1] < -0.5
        assert np.linalg.norm(drone.state.velocity) < 0.1
    assert drone.result.outcome == "completed"
    reference = flightstack.read_log(drone.result.log)["/reference"]
    assert np.abs(np.diff(reference["velocity"], axis=0)).max() < 0.08  # it never jumps


def test_a_flip_is_finished_before_a_landing():
    with connect() as drone:
        drone.takeoff(1.5)
        drone.run({"do": "flip", "direction": "back"}, wait=False)
        while drone.state.rotation[2, 2] > 0.0:
            drone.wait(0.01)
        assert drone.land().outcome == "completed"
    assert summarize(drone.result.log).step("flip").rotation_deg == pytest.approx(360, abs=15)


def test_the_example_follows_a_wand_and_dodges_a_ball():
    found = runpy.run_path(str(EXAMPLES / "wand_and_ball.py"), run_name="__main__")
    assert found["drone"].result.outcome == "completed"
    assert truth_of(found["drone"])["clearance"].min() > 0.03


def test_time_passes_only_in_calls_and_a_seed_gives_one_flight():
    def fly(positions):
        with connect(seed=np.int64(4)) as drone:
            drone.takeoff(0.6)
            before = drone.time
            threading.Event().wait(0.05)
            drone.track([0.3, 0, 0.6])
            assert drone.time == before
            drone.wait(0.4)
            assert drone.time == pytest.approx(before + 0.4)
            drone.kill()
        positions.append(truth_of(drone)["position"])

    positions = []
    fly(positions)
    thread = threading.Thread(target=fly, args=(positions,))
    thread.start()
    thread.join()
    assert np.array_equal(*positions)


@pytest.mark.parametrize(
    ("error", "reason"), [(KeyError, "KeyError"), (KeyboardInterrupt, "Ctrl-C")]
)
def test_an_exception_in_the_block_lands(error, reason):
    with pytest.raises(error), connect() as drone:
        drone.takeoff(0.8)
        raise error
    assert (drone.result.outcome, reason in drone.result.reason) == ("aborted", True)
    assert truth_of(drone)["on_ground"][-1]


def test_the_caller_learns_that_the_guard_has_landed():
    with connect({"sim.fault": [{"kind": "battery_low", "at": 2.5}]}) as drone:
        drone.takeoff(0.8)
        with pytest.raises(FlightEndedError, match="aborted: battery low"):
            drone.wait(30.0)
    assert drone.result.outcome == "aborted"


def test_a_block_that_never_takes_off_never_arms():
    with connect() as drone:
        drone.wait(0.1)
        assert "on the ground" in repr(drone)
    assert "arm" not in flightstack.read_log(drone.result.log)["/event"].text("kind")


def test_a_races_frames_stand_for_later_steps(caplog):
    frame = {"center": [1, 0, 1], "size": [1, 1], "yaw_deg": 0}
    with connect() as drone:
        drone.takeoff(1.0)
        drone.run({"do": "race", "gates": [frame], "finish": [2, 0, 1]}, wait=False)
        drone.goto(yaw_deg=90, wait=False)
        with pytest.raises(RefusedError, match="gate 1"):
            drone.goto([1, 0.5, 1])
        drone.kill()
    assert caplog.text.count("give them to connect as gates") == 1
