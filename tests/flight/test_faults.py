"""The guard in whole flights. docs/figures/fault_campaign.py flies many more."""

import numpy as np
import pytest

from flightstack.estimation import Estimator
from flightstack.flight.pipeline import ControlPipeline

HOVERING = 2.3  # s after arming, in every mission here
INVERTED = {"flip": 3.2, "power_loop": 3.75}


def with_fault(kind, at, **keys):
    return {"sim.fault": [{"kind": kind, "at": at, **keys}]}


@pytest.mark.parametrize("name", INVERTED)
def test_the_faults_below_begin_upside_down(fly, name):
    log = fly(name).log
    armed = log["/event"].time[list(log["/event"]["kind"]).index("arm")]
    _, x, y, _ = log["/truth"].between(armed + INVERTED[name], np.inf)["quaternion_wxyz"][0]
    assert 1.0 - 2.0 * (x * x + y * y) < -0.8


@pytest.mark.parametrize("name", INVERTED)
@pytest.mark.parametrize(
    ("kind", "keys", "state"),
    [
        ("mocap_dropout", {"duration": 0.3}, "coasting"),
        ("mocap_flip", {"duration": 0.1, "angle_deg": 90}, "coasting"),
        ("solver_nan", {"duration": 0.1}, "following_plan"),
    ],
)
def test_a_short_fault_while_inverted_is_flown_through(fly, name, kind, keys, state):
    flight = fly(name, with_fault(kind, INVERTED[name], **keys))
    assert (flight.outcome, flight.guard) == ("completed", [state, "flying"])
    assert flight.summary.step(name).position_rmse <= 0.04


def test_mocap_rejoins_without_a_lurch(fly):
    flight = fly("hover", with_fault("mocap_dropout", HOVERING, duration=0.3))
    assert abs(flight.log["/command"].between(2.5, 5.0)["body_rates"]).max() < 0.6


@pytest.mark.parametrize(
    ("kind", "keys", "states", "reason"),
    [
        ("solver_failure", {}, ["following_plan", "braking", "landing", "landed"], "solver"),
        (
            "mocap_frozen",
            {},
            ["coasting", "braking", "descending_blind", "landed"],
            "motion capture",
        ),
        ("mocap_flip", {}, ["coasting", "braking", "descending_blind", "landed"], "motion capture"),
        ("imu_dropout", {}, ["handed_over"], "IMU"),
        ("link_loss", {"duration": 1.0}, ["handed_over"], "link"),
        ("battery_low", {}, ["braking", "landing", "landed"], "battery"),
        (
            "push",
            {"duration": 0.3, "force": [8, 0, 0]},
            ["braking", "landing", "landed"],
            "reference",
        ),
    ],
)
def test_a_lasting_fault_in_upright_flight_ends_in_a_soft_landing(fly, kind, keys, states, reason):
    flight = fly("hover", with_fault(kind, HOVERING, **keys))
    if kind == "push":  # under it, a solve may run out of iterations
        flight.guard = [each for each in flight.guard if each not in ("following_plan", "flying")]
    assert (flight.outcome, flight.guard) == ("aborted", states)
    assert reason in flight.reason
    assert flight.summary.touchdown_speed <= 1.5
    assert flight.log["/truth"]["position"][-1, 2] < 0.05


@pytest.mark.parametrize("name", INVERTED)
@pytest.mark.parametrize("kind", ["mocap_dropout", "solver_late", "imu_dropout"])
def test_a_lasting_fault_in_a_rotation_is_survived(fly, name, kind):
    flight = fly(name, with_fault(kind, INVERTED[name] - 0.2))
    assert flight.outcome == "aborted"
    assert flight.summary.touchdown_speed <= 1.5


def test_a_low_battery_starts_no_flip(fly):
    flight = fly("flip", with_fault("battery_low", HOVERING))
    assert (flight.outcome, flight.steps) == ("aborted", ["takeoff", "hover"])


def test_the_sag_of_an_unplanned_flip_does_not_abort_it(fly):
    assert fly("step_flip", {"sim.battery_charge": 0.4}).outcome == "completed"


def test_a_link_lost_at_touchdown_is_no_completed_flight(fly):
    nominal = fly("hover")
    events = nominal.log["/event"]
    armed = events.time[list(events["kind"]).index("arm")]
    landed = events.time[list(events["name"]).index("end")]
    flight = fly("hover", with_fault("link_loss", landed - armed))
    assert (flight.outcome, flight.reason) == ("aborted", "the link was lost at touchdown")


def test_it_brakes_before_a_wall(fly):
    overrides = with_fault("push", HOVERING, duration=0.2, force=[5.0, 0, 0])
    flight = fly("hover", overrides | {"sim.start_position": [3.1, 0.0]})
    assert flight.outcome == "aborted"
    assert "about to hit the wall" in flight.reason


def test_stuck_on_the_ground_it_cuts_the_motors(fly):
    flight = fly("hover", with_fault("stuck", 0.0))
    assert (flight.outcome, flight.guard) == ("aborted", ["motors_cut"])
    assert flight.log["/truth"].time[-1] < 3.0


def test_a_crash_is_called_one_and_stops_the_motors(fly):
    flight = fly("hover", with_fault("motor_failure", HOVERING))
    assert (flight.outcome, flight.guard[-1]) == ("crashed", "motors_cut")
    assert flight.log["/truth"]["motor_forces"][-1] == pytest.approx(0.0, abs=0.01)


@pytest.mark.parametrize(
    ("owner", "method"), [(ControlPipeline, "command"), (Estimator, "add_imu")]
)
def test_an_exception_in_flight_ends_in_a_hand_over_and_a_whole_log(
    fly, monkeypatch, owner, method
):
    original, calls = getattr(owner, method), iter(range(10_000))

    def failing(*arguments, **options):
        if next(calls) > (250 if owner is ControlPipeline else 900):
            raise ZeroDivisionError
        return original(*arguments, **options)

    monkeypatch.setattr(owner, method, failing)
    flight = fly("hover")
    assert (flight.outcome, flight.guard) == ("aborted", ["handed_over"])
    assert "ZeroDivisionError" in flight.reason
    assert flight.log.complete
    assert flight.log["/truth"]["position"][-1, 2] < 0.05
