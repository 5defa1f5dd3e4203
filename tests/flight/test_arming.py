"""Arming, disarming and the hand-over, against a vehicle whose autopilot is a script."""

import io
import math
import time
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

import flightstack
from flightstack.cli import fly as fly_command
from flightstack.errors import RefusedError
from flightstack.flight.arming import Arming
from flightstack.flight.flight_logger import FlightLogger
from flightstack.flight.procedure import Flight
from flightstack.lie import so3
from flightstack.log import LogWriter
from flightstack.planning.planner import plan_mission
from flightstack.vehicle import AutopilotStatus, Check, ImuSample, PoseSample, Readings

RIG, MISSION = flightstack.load_rig(), flightstack.load_mission("hover")


class ScriptedVehicle:
    """It stands still, and its autopilot obeys, unless a test changes that."""

    def __init__(self):
        self.realtime = self.armed = self.landing = False
        self.offboard = self.heard = self.seen = self.obedient = self.forwarding = True
        self.position, self.rotation = np.array([0, 0, 0.03]), np.eye(3)
        self.shock = 0.0  # m/s²
        self.command, self.messages = None, ()
        self.time, self.requests, self.script = 0.0, [], lambda: None
        self._random = np.random.default_rng(0)

    def now(self):
        return self.time

    def wait_until(self, until):
        time.sleep(0.001 * self.realtime)
        self.time = until
        self.script()

    def read(self):
        now, blur = self.time, self._random.standard_normal(3)
        imu = ImuSample(now, now, np.zeros(3), (9.81 + self.shock) * self.rotation[2])
        pose = PoseSample(now, now, self.position + 2e-4 * blur, self.rotation)
        status = AutopilotStatus(now, self.armed, self.offboard, "some", self.landing)
        messages, self.messages = self.messages, ()
        return Readings(
            (imu,) * self.heard, (pose,) * self.seen, None, status if self.heard else None, messages
        )

    def send(self, command):
        self.command = command

    def arm(self):
        self.requests.append("arm")
        self.armed = self.obedient

    def disarm(self):
        self.requests.append("disarm")
        self.armed &= not self.obedient

    def hand_over(self):
        self.requests.append("hand over")

    def forward_poses(self, enabled):
        self.forwarding = enabled


@pytest.fixture
def rig(tmp_path):
    """A settled vehicle with its `Arming` and its log."""
    with LogWriter(tmp_path / "log.mcap", mission=None, rig={}, seed=0) as log:
        vehicle = ScriptedVehicle()
        events, topics = [], []

        def record(topic, _, **fields):
            topics.append(topic)
            if topic == "/event":
                events.append(fields)

        recorder = SimpleNamespace(record=record)
        arming = Arming(vehicle, RIG, FlightLogger(recorder, realtime=False), log)
        arming.settle()
        yield SimpleNamespace(vehicle=vehicle, arming=arming, log=log, events=events, topics=topics)


def prepare(rig, confirm, checks=(), settings=RIG):
    keys = {"checks": checks, "confirm": confirm, "handle_signals": False}
    flight = Flight(rig.arming, settings, MISSION, None, **keys)
    return flight.prepare(lambda start: plan_mission(MISSION, settings, start))


def is_kept(log):
    log.discard()
    return log.path.exists()


def test_a_flight_that_is_not_confirmed_is_refused(rig):
    with pytest.raises(RefusedError, match="not confirmed"):
        prepare(rig, lambda _: False)


@pytest.mark.parametrize(("answer", "arms"), [("fly\n", True), ("no\n", False), ("\n", False)])
def test_only_the_word_confirms(monkeypatch, answer, arms):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    assert fly_command._ask("Ready") is arms


def test_the_briefing_shows_what_is_default_and_what_is_waived(rig):
    texts = []
    prepare(rig, lambda text: texts.append(text) or True)
    own = {"airframe": "x500", "arena.size": [6, 6, 3], "preflight.waive": ["kill switch"]}
    checks = [Check("kill switch", True, "none", waived=True), Check("IMU", True, "fine")]
    prepare(rig, lambda text: texts.append(text) or True, checks, flightstack.load_rig(None, own))
    for part in ("default, 0.21 kg. THIS IS THE DEFAULT", "8 by 8 by 4 m", "no arena", ": none."):
        assert part in texts[0]
    for part in ("x500, 2.064 kg.\n", "6 by 6 by 3 m", "Waived: kill switch: none", "lost link"):
        assert part in texts[1]
    assert "DEFAULT" not in texts[1]
    assert "IMU" not in texts[1]


@pytest.mark.parametrize(
    ("shift", "turn", "moved"), [(0.08, 0, True), (0, 0.25, True), (0.02, 0.1, False)]
)
def test_a_vehicle_that_was_moved_at_the_prompt_is_refused(rig, shift, turn, moved):
    vehicle = rig.vehicle

    def confirm(_):
        vehicle.position, until = vehicle.position + np.array([shift, 0, 0]), vehicle.time + 2.5
        vehicle.rotation = so3.from_yaw_pitch_roll(turn)
        while vehicle.time < until:
            time.sleep(0.01)
        return True

    vehicle.realtime = True
    if moved:
        with pytest.raises(RefusedError, match="has moved"):
            prepare(rig, confirm)
    else:
        assert prepare(rig, confirm).duration > 0.0


@pytest.mark.parametrize(("lost", "cause"), [("heard", "no IMU"), ("seen", "no usable motion")])
def test_a_stale_estimate_is_refused(rig, lost, cause):
    setattr(rig.vehicle, lost, False)
    rig.arming.watch(lambda: False, 0.3)
    with pytest.raises(RefusedError, match=cause):
        rig.arming.settle()


def test_an_estimate_that_has_not_converged_is_refused(rig, monkeypatch):
    monkeypatch.setattr(type(rig.arming.sensors.estimator), "converged", False)
    rig.vehicle.script = lambda: setattr(rig.vehicle, "time", rig.vehicle.time + 0.03)
    with pytest.raises(RefusedError, match="disagree"):
        rig.arming.settle()


def test_arming_starts_the_motors_at_idle_and_keeps_the_log(rig):
    rig.arming.arm()
    assert rig.arming.since_armed() == pytest.approx(0.3, abs=0.02)
    assert 0.0 < rig.vehicle.command.thrust < 0.11 * RIG.airframe.weight
    assert rig.arming.sensors.estimator.armed
    assert is_kept(rig.log)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rig: setattr(rig.log, "failure", "disk full"), "cannot be written: disk full"),
        (lambda rig: rig.arming.operator.ask_to_land("Ctrl-C"), "not armed: Ctrl-C"),
        (lambda rig: rig.arming.operator.cut_motors(), "not armed: the operator cut"),
        (lambda rig: setattr(rig.vehicle, "armed", True), "someone else has armed"),
    ],
)
def test_the_autopilot_is_not_even_asked(rig, change, cause):
    change(rig)
    with pytest.raises(RefusedError, match=cause):
        rig.arming.arm()
    assert rig.vehicle.requests == []


@pytest.mark.parametrize("heard", [True, False])
def test_a_refusal_to_arm_is_followed_by_a_disarming_and_keeps_the_log_only_if_in_doubt(rig, heard):
    rig.vehicle.obedient = False
    rig.vehicle.script = lambda: setattr(rig.vehicle, "heard", heard or not rig.vehicle.requests)
    with pytest.raises(RefusedError, match="did not arm within 6 s"):
        rig.arming.arm()
    assert rig.vehicle.requests == ["arm", "disarm"]
    assert is_kept(rig.log) is not heard


def test_a_refusal_quotes_what_the_autopilot_said_since_the_request(rig):
    vehicle = rig.vehicle
    vehicle.obedient = False

    def script():
        if not vehicle.requests:
            vehicle.messages = ("old news",)
        elif vehicle.requests == ["arm"]:
            vehicle.messages, vehicle.time = ("no gyro",) * 2, vehicle.time + 7.0

    vehicle.script = script
    with pytest.raises(RefusedError, match=r"6 s; it said: no gyro$"):
        rig.arming.arm()


@pytest.mark.parametrize("key", ["land", "kill"])
@pytest.mark.parametrize("obedient", [True, False])
def test_the_operator_need_not_wait_for_the_autopilot_or_the_motors(rig, key, obedient):
    vehicle, began = rig.vehicle, rig.vehicle.time
    vehicle.obedient = obedient
    vehicle.script = lambda: vehicle.requests and setattr(rig.arming.operator, key, "a key")
    with nullcontext() if obedient else pytest.raises(RefusedError, match="not armed: a key"):
        rig.arming.arm()
    assert vehicle.requests == (["arm"] if obedient else ["arm", "disarm"])
    assert vehicle.time - began < 0.3


@pytest.mark.parametrize("key", ["land", "kill"])
def test_a_vehicle_that_may_have_armed_since_its_last_heartbeat_keeps_its_log(rig, key):
    vehicle = rig.vehicle

    def script():
        if vehicle.requests:
            setattr(rig.arming.operator, key, "a key")
            vehicle.heard = False

    vehicle.script = script
    with pytest.raises(RefusedError, match="not armed: a key"):
        rig.arming.arm()
    assert vehicle.requests == ["arm", "disarm"]
    assert is_kept(rig.log)


def test_a_vehicle_that_arms_just_too_late_is_disarmed_and_keeps_its_log(rig):
    vehicle = rig.vehicle
    vehicle.obedient = False

    def script():
        vehicle.armed = "disarm" in vehicle.requests and not rig.arming.sensors.was_armed
        vehicle.time += 1.0 * (vehicle.requests == ["arm"])

    vehicle.script = script
    with pytest.raises(RefusedError, match="did not arm"):
        rig.arming.arm()
    assert (vehicle.armed, is_kept(rig.log)) == (False, True)


def test_idle_commands_stream_before_the_request_to_arm_and_are_logged(rig):
    ticks, vehicle = [], rig.vehicle
    vehicle.script = lambda: ticks.append((vehicle.command is not None, bool(vehicle.requests)))
    rig.arming.arm()
    assert ticks.count((True, False)) == pytest.approx(19, abs=1)
    assert ticks.count((True, True)) == pytest.approx(31, abs=1)
    assert rig.topics.count("/command") == len(ticks)
    assert [event["kind"] for event in rig.events] == ["arm"]


@pytest.mark.parametrize(
    ("armed", "offboard", "said"),
    [(True, True, "None"), (True, False, "took over"), (False, True, "disarmed")],
)
def test_the_vehicle_is_ours_only_while_it_is_armed_and_offboard(rig, armed, offboard, said):
    rig.arming.sensors.status = None
    assert rig.arming.taken_over() is None
    rig.arming.sensors.status = AutopilotStatus(0.0, armed, offboard, "some")
    assert said in str(rig.arming.taken_over())


@pytest.mark.parametrize(("airborne", "seconds"), [(False, 0.01), (True, 0.82)])
def test_after_a_cut_in_the_air_the_log_goes_on_until_the_fall_has_ended(rig, airborne, seconds):
    vehicle, began = rig.vehicle, rig.vehicle.time
    vehicle.armed, rig.arming.sensors.estimating = True, False
    vehicle.script = lambda: vehicle.position.put(2, 5.0 * max(began + 0.5 - vehicle.time, 0.0))
    assert rig.arming.disarm(**{"airborne": True} if airborne else {})
    assert vehicle.command.thrust == 0.0
    assert vehicle.time - began == pytest.approx(seconds, abs=0.03)


@pytest.mark.parametrize(
    ("armed", "kill", "seconds"), [(True, None, 0.12), (False, None, 0.02), (True, "a key", 0.02)]
)
def test_a_shut_down_waits_no_longer_than_it_must(rig, armed, kill, seconds):
    rig.vehicle.armed, rig.arming.operator.kill, began = armed, kill, rig.vehicle.time
    assert rig.arming.shut_down() is None
    assert rig.vehicle.requests == ["disarm"]
    assert rig.vehicle.time - began == pytest.approx(seconds, abs=0.015)


def test_the_idle_commands_end_when_a_pilot_takes_over_from_them(rig):
    vehicle, arming = rig.vehicle, rig.arming
    vehicle.script = lambda: setattr(vehicle, "offboard", arming.since_armed() < 0.1)
    arming.arm()
    assert arming.since_armed() == pytest.approx(0.1, abs=0.015)


def test_a_pilot_who_takes_over_at_arming_keeps_the_motors_and_the_log(rig):
    rig.vehicle.offboard = False
    rig.arming.arm()
    assert "took over" in rig.arming.taken_over()
    assert rig.vehicle.requests == ["arm"]
    assert is_kept(rig.log)


@pytest.mark.parametrize(
    ("change", "requests", "trouble"),
    [
        ({}, ["disarm"], None),
        ({"offboard": False}, ["hand over"], "took over, in some mode"),
        ({"heard": False}, ["hand over"], "the link was lost at touchdown"),
        ({"obedient": False}, ["disarm"], "did not confirm the disarming"),
    ],
)
def test_after_touchdown_only_motors_that_are_ours_are_stopped(rig, change, requests, trouble):
    rig.arming.arm()
    changes_at = rig.vehicle.time + 0.05  # the news of it was on its way
    rig.vehicle.script = lambda: rig.vehicle.time > changes_at and vars(rig.vehicle).update(change)
    said = rig.arming.shut_down()
    assert rig.vehicle.requests[1:] == requests
    assert rig.vehicle.command.thrust == 0.0
    kinds = [(event["kind"], event["name"], event["detail"]) for event in rig.events]
    last = ("disarm", "disarm") if requests == ["disarm"] else ("guard", "handed_over")
    assert kinds[-1] == (*last, said or "")
    assert said is None if trouble is None else trouble in said


def test_a_pilot_keeps_the_motors_though_only_the_next_heartbeat_tells_of_them(rig):
    vehicle, began = rig.vehicle, rig.vehicle.time
    vehicle.armed = True
    rig.arming.watch(lambda: False, 0.02)
    vehicle.offboard, rig.arming.operator.terminated = False, True
    vehicle.script = lambda: setattr(vehicle, "heard", vehicle.time > began + 0.5)
    rig.arming.sensors.estimating = False  # which spares time
    assert "took over" in rig.arming.shut_down()
    assert vehicle.requests == ["hand over"]


def test_the_kill_key_at_touchdown_waits_for_nobody(rig):
    rig.arming.arm()
    rig.vehicle.offboard, began = False, rig.vehicle.time
    rig.arming.operator.cut_motors()
    assert rig.arming.shut_down() is None
    assert rig.vehicle.requests == ["arm", "disarm"]
    assert rig.vehicle.time - began < 0.05


def hand_over(rig, script=lambda _: None, height=0.03, **state):
    """The seconds until it left, and whether it stopped the motors."""
    vehicle, sensors = rig.vehicle, rig.arming.sensors
    vehicle.position[2] = height
    rig.arming.watch(lambda: False, 0.05)
    rig.arming.arm()
    vars(vehicle).update(state, offboard=False)
    began, sensors.estimating = vehicle.time, not vehicle.seen  # which spares time
    vehicle.script = lambda: script(vehicle.time - began)
    rig.arming.hand_over()
    return vehicle.time - began, "disarm" in vehicle.requests


def wander(rig):
    return lambda seconds: rig.vehicle.position.__setitem__(0, math.sin(seconds))


@pytest.mark.parametrize(
    ("keys", "seconds", "cut"),
    [
        ({"landing": True}, 1.1, True),
        ({"landing": True, "height": 1.5, "rotation": so3.exp([1.0, 0, 0])}, 1.1, True),
        ({"landing": True, "height": 1.5}, 25.7, True),
        ({}, 8.0, False),
        ({"heard": False, "landing": True}, 8.0, False),
        ({"seen": False, "landing": True}, 8.0, False),
        ({"height": 1.5}, 60.0, False),
        ({"armed": False}, 0.3, False),
    ],
    ids=[
        "landed by the autopilot",
        "in a net",
        "the autopilot's deadline",
        "landed by a pilot",
        "no link",
        "out of sight",
        "on a shelf or hovering",
        "disarmed",
    ],
)
def test_a_hand_over_ends_by_itself(rig, keys, seconds, cut):
    assert hand_over(rig, **keys) == (pytest.approx(seconds, abs=0.15), cut)


@pytest.mark.parametrize(
    ("cause", "seconds", "events"),
    [
        ({"kill": "a key"}, 0.33, [("operator", "a key"), ("disarm", "")]),
        ({"armed": False}, 0.32, [("disarm", "by the autopilot or pilot")]),
        ({"landing": True}, 1.14, [("disarm", "the autopilot has brought it down")]),
        ({"terminated": True}, 2.01, []),
    ],
)
def test_the_log_tells_how_a_hand_over_ended(rig, caplog, cause, seconds, events):
    caplog.set_level("INFO", "flightstack")
    vehicle, arming, began = rig.vehicle, rig.arming, rig.vehicle.time
    vehicle.armed, arming.sensors.estimating = True, False
    vars(vehicle if hasattr(vehicle, *cause) else arming.operator).update(cause)
    arming.hand_over()
    arming.logger.close()
    assert vehicle.time - began == pytest.approx(seconds, abs=0.03)
    assert [(event["kind"], event["detail"]) for event in rig.events] == events
    assert ("may still be armed" in caplog.text) is vehicle.armed


@pytest.mark.parametrize("landing", [True, False])
def test_an_impact_stops_the_autopilot_s_motors_but_not_a_pilot_s(rig, landing):
    def script(seconds):
        rig.arming.sensors.estimating, rig.vehicle.armed = True, rig.vehicle.armed and seconds < 0.6
        rig.vehicle.shock = 140.0 * (0.3 < seconds < 0.33)

    assert hand_over(rig, script, height=1.5, landing=landing)[1] is landing


def test_markers_on_the_floor_do_not_stop_a_vehicle_that_the_autopilot_is_landing(rig):
    def swap(seconds):
        rig.vehicle.position[2] = 1.5 if seconds < 0.5 else 0.03

    assert hand_over(rig, swap, height=1.5, landing=True) == (pytest.approx(8.5, abs=0.1), False)


@pytest.mark.parametrize(
    ("signals", "seconds", "cut"),
    [
        ({70: "SIGTERM"}, 72.0, False),
        ({1: "SIGINT", 3: "SIGINT"}, 3.0, False),
        ({1: "SIGQUIT"}, 1.67, True),
    ],
)
def test_a_pilot_may_fly_until_the_operator_leaves(rig, signals, seconds, cut):
    signals, move = dict(signals), wander(rig)

    def script(elapsed):
        move(elapsed)
        if name := signals.pop(int(elapsed), None):
            rig.arming.operator._on_signal(name)

    assert hand_over(rig, script, height=1.5) == (pytest.approx(seconds, abs=0.1), cut)


def test_mocap_is_forwarded_to_a_silent_autopilot_for_a_minute(rig):
    assert hand_over(rig, wander(rig), heard=False) == (pytest.approx(60.0, abs=0.1), False)


def test_poses_are_forwarded_only_while_they_are_believed(rig):
    vehicle, arming, seen = rig.vehicle, rig.arming, []
    arming.arm()
    for change in (1.0, -1.0, None, 0.0):
        if change is None:
            arming.sensors.give_up_poses()
        else:
            vehicle.position[0] += change
        fused = arming.sensors.estimator.last_fused_time
        arming.watch(lambda: False, 0.1)
        seen.append((vehicle.forwarding, arming.sensors.estimator.last_fused_time > fused))
    assert seen == [(False, False), (True, True), (False, False), (False, False)]


def test_lines_are_printed_in_the_order_of_their_times(rig, caplog):
    caplog.set_level("INFO", "flightstack")
    for seconds in (5.02, 5.0, 5.01):
        rig.arming.logger.say(seconds, "line")
        rig.arming.logger.print_until(5.02)
    rig.arming.logger.close()
    assert [line.split()[0] for line in caplog.messages] == ["5.00", "5.01", "5.02"]
