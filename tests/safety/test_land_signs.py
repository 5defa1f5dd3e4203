"""The detector's signs one at a time: what starts a probe, which probe, and what needs none."""

from types import SimpleNamespace

import numpy as np
import pytest

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.lie import so3
from flightstack.safety import land_detector
from flightstack.safety.land_detector import Contact, Feel, LandDetector, Phase
from flightstack.safety.probe import Finding

FLOOR, GROUND, START, STEP = -1.0, -0.97, 30.0, 0.02  # nothing is at zero, where signs hide
LANDING, STOPPING = {"phase": Phase.LANDING}, {"phase": Phase.STOPPING}
BLIND, ON_THE_GROUND = {"blind": True}, {"lifted": False, "height": 0.0}


@pytest.fixture
def watch(estimate, monkeypatch):
    def watch(keys, script=lambda _: {}, *, seconds=0.7, finding=None, elapsed=0.0):
        """The probes that began, the first contact, and the last `Ground`, for a hover at 2 m.

        `keys` change it, and `script` gives more of them by the time. Forces are in g: `support`
        and `across` are unexplained, and `rising` is the acceleration. Each probe finds `finding`.
        """
        detector, probes = LandDetector(Airframe(), FLOOR), []

        def probe(**settings):
            probes.append(SimpleNamespace(time=time, update=update, elapsed=elapsed, **settings))
            return probes[-1]

        def update(_step, _force, _expected, rotation, _vibration):
            probes[-1].oriented = rotation is not None
            return finding

        monkeypatch.setattr(land_detector, "Probe", probe)
        detector.lifted_off = keys.get("lifted", True)
        for time in np.arange(0.0, seconds, STEP).round(2):
            get = (keys | script(time)).get
            rotation = so3.exp(np.radians([get("roll", 0.0), get("tilt", 0.0), 0.0]))
            state = estimate(
                START + get("clock", time),
                (0.0, 0.0, GROUND + get("height", 2.0)),
                (get("speed", 0.0), 0.0, get("climb", 0.0)),
                rotation,
                get("rates", (0, 0, 0)),
                accelerometer_vibration=get("vibration", 0.0),
            )
            force = GRAVITY * (1.0 + get("rising", 0.0)) * rotation[2]
            expected = force - GRAVITY * np.array([get("across", 0.0), 0.0, get("support", 0.0)])
            wanted, sent = (np.array([0.0, get(name, 0.0), 0.0]) for name in ("wanted", "sent"))
            feel = Feel(force, expected, wanted, sent, get("straining"), get("impact"))
            phase, blind = get("phase", Phase.MISSION), get("blind", False)
            ground = detector.locate(state, get("ground", GROUND), phase, blind=blind)
            if (contact := detector.update(state, ground, feel)) != Contact():
                break
        return SimpleNamespace(
            probes=probes, contact=contact, time=time, ground=ground, probe=detector.probe
        )

    return watch


@pytest.mark.parametrize(
    ("keys", "on_ground", "resting", "in_free_air"),
    [
        ({}, False, False, True),
        (ON_THE_GROUND | {"climb": -0.2}, True, False, False),
        (ON_THE_GROUND | BLIND, False, False, False),
        ({"height": 0.02}, False, False, False),
        (LANDING | {"height": 0.02}, True, True, False),
        (LANDING | {"height": 0.1}, False, False, False),
        (LANDING | {"height": 0.14}, False, False, True),
        (LANDING | {"ground": GROUND + 1.9}, False, False, False),
        (ON_THE_GROUND | {"ground": 1.0, "height": 1.97}, True, True, False),
        (LANDING | BLIND, False, False, False),
        (BLIND, False, False, True),
        (LANDING | {"support": 0.3, "climb": -0.5}, False, False, False),
        ({"support": 0.3}, False, False, True),
        ({"wanted": 2.0}, False, False, False),
    ],
)
def test_where_it_is_against_the_ground(watch, keys, on_ground, resting, in_free_air):
    ground = watch(keys, seconds=0.4).ground
    assert (ground.on_ground, ground.resting) == (on_ground, resting)
    assert ground.in_free_air == in_free_air


@pytest.mark.parametrize(
    ("keys", "change"),
    [
        ({"support": 0.5}, {"support": 0.4}),
        ({"support": -0.5}, {"support": -0.4}),
        ({"support": 0.5}, {"vibration": 8.0}),
        ({"support": 0.6, "speed": 1.4}, {"speed": 1.6}),
        ({"support": 0.6, "speed": 1.6} | BLIND, {"blind": False}),
        ({"wanted": 0.9, "rising": 0.35}, {"rising": 0.5}),
        ({"wanted": 0.9, "rising": -0.5, "vibration": 8.0}, {"vibration": 0.0}),
        ({"wanted": 0.9, "rising": 0.6, "impact": True} | BLIND | LANDING, {"impact": False}),
        ({"wanted": 0.9, "rising": 0.6, "impact": True} | BLIND | LANDING, {"blind": False}),
        ({"wanted": -0.8}, {"wanted": -0.55}),
        ({"wanted": 2.0, "rates": (0.3, 0, 3.0)}, {"rates": (0.5, 0, 0)}),
        ({"wanted": 2.0}, {"rates": (0, 0.5, 0)}),
        ({"sent": 0.9, "tilt": 17.0}, {"tilt": 13.0}),
        ({"sent": 0.9, "tilt": 17.0}, {"sent": 0.55}),
        ({"tilt": 75.0}, {"tilt": 65.0}),
        ({"support": -1.3, "rising": 1.0}, {"support": -0.9}),
        ({"support": -1.3, "rising": 1.0}, {"speed": 1.6}),
        (ON_THE_GROUND | {"straining": True}, {"straining": False, "support": 0.9}),
        (ON_THE_GROUND | {"straining": True}, {"lifted": True}),
        (ON_THE_GROUND | STOPPING, {"phase": Phase.MISSION}),
        (LANDING | {"height": 0.02}, {"height": 0.04}),
        (LANDING | {"height": 0.02, "climb": -0.1}, {"climb": -0.14}),
        (LANDING | {"support": 0.18}, {"support": 0.12}),
        (LANDING | {"support": 0.18, "vibration": 4.0}, STOPPING),
        (STOPPING | {"support": 0.18}, {"phase": Phase.MISSION}),
        (STOPPING | BLIND | {"support": 0.18, "climb": -0.7}, {"blind": False}),
        (LANDING | BLIND | {"support": 0.18}, {"vibration": 4.0}),
        (LANDING | BLIND | {"height": -0.4}, {"height": -0.3}),
        (LANDING | BLIND | {"height": -0.4}, STOPPING),
    ],
)
def test_a_sign_is_probed_and_its_near_miss_is_not(watch, keys, change):
    assert watch(keys).probes
    assert not watch(keys | change).probes


@pytest.mark.parametrize(
    ("keys", "time", "proof", "tolerance", "steering"),
    [
        (LANDING | {"height": 0.0}, 0.02, 1.6, 0.12, False),
        (LANDING | {"height": 0.2, "support": 0.4}, 0.06, 1.6, 0.55, False),
        (LANDING | {"height": 0.24, "support": 0.4}, 0.25, 2.8, 0.55, True),
        (LANDING | BLIND | {"height": 1.1, "support": 0.4}, 0.06, 2.8, 0.55, True),
        (LANDING | BLIND | {"height": 1.3, "support": 0.4}, 0.25, 2.8, 0.55, True),
        (ON_THE_GROUND | {"straining": True}, 0.21, 1.6, 0.55, False),
        ({"height": 0.9, "tilt": 75.0}, 0.21, 2.8, 0.55, True),
        ({"height": 0.7, "tilt": 75.0} | BLIND, 0.21, 2.8, 0.12, True),
        ({"height": 0.1, "tilt": 75.0}, 0.21, 2.8, 0.55, True),
        ({"height": 0.7, "support": 0.9}, 0.27, 2.8, 0.12, True),
        ({"height": 0.7, "support": -0.9}, 0.27, 2.8, 0.55, True),
        ({"support": -3.0}, 0.21, 2.8, 2.0, False),
        ({"support": -1.5, "rising": 2.0}, 0.53, 2.8, 2.0, False),
        ({"tilt": 75.0, "across": 9.0}, 0.08, 2.8, 0.55, False),
        ({"tilt": 75.0, "across": 1.2, "vibration": 8.0}, 0.21, 2.8, 0.55, True),
    ],
)
def test_a_probe_is_quick_where_ground_is_expected_and_careful_with_no_room_to_fall(
    watch, keys, time, proof, tolerance, steering
):
    (probe,) = watch(keys, seconds=time + 0.1).probes
    assert probe.time == pytest.approx(time, abs=0.015)
    assert (probe.proof, probe.tolerance, probe.steering) == (proof, tolerance, steering)


@pytest.mark.parametrize(("ticks_in_four", "probed"), [(1, False), (2, True)])
def test_an_interrupted_suspicion_fades_more_slowly_than_it_grows(watch, ticks_in_four, probed):
    def swinging(time):
        return {"speed": 0.0 if round(time / STEP) % 4 < ticks_in_four else 2.0}

    assert bool(watch({"tilt": 75.0}, swinging, seconds=1.0).probes) is probed


def pauses(run):
    return pytest.approx(np.diff([probe.time for probe in run.probes]).tolist(), abs=0.05)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"tilt": 75.0}, [0.43, 0.83]),
        (STOPPING | {"tilt": 75.0}, [0.43] * 4),
        (LANDING | BLIND | {"height": -0.4}, [0.43] * 4),
        ({"support": -1.5, "rising": 2.0}, [0.46] * 3),
    ],
)
def test_a_vehicle_that_was_found_free_is_left_alone_for_a_while(watch, keys, expected):
    assert pauses(watch(keys, seconds=2.0, finding=Finding.FREE)) == expected


@pytest.mark.parametrize("keys", [{"height": 0.0}, BLIND | {"height": 0.0, "support": 0.9}])
def test_but_not_where_the_ground_is_seen_or_felt(watch, keys):
    assert len(watch(LANDING | keys, seconds=0.3, finding=Finding.FREE).probes) > 3


def test_the_pauses_are_short_again_once_the_suspicion_has_passed(watch):
    def twice(time):
        return {"tilt": 0.0 if 0.9 < time < 2.0 else 75.0}

    assert pauses(watch({}, twice, seconds=2.8, finding=Finding.FREE)) == [0.43, 1.55, 0.43]


@pytest.mark.parametrize(
    "keys", [LANDING | {"speed": 2}, STOPPING | {"speed": 2}, {"support": 0.6}]
)
def test_an_updraught_that_a_probe_has_found_is_no_sign_until_it_is_forgotten(watch, keys):
    run = watch({"support": 0.3} | keys, seconds=4.0, finding=Finding.FREE)
    assert 1.5 < run.probes[1].time - run.probes[0].time < 3.6


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        (LANDING | {"height": 0.0, "tilt": 20.0}, "touched_down"),
        (LANDING | {"height": 0.0, "tilt": 30.0}, "crash"),
        (STOPPING | ON_THE_GROUND, "touched_down"),
        ({"wanted": 2.0}, "crash"),
        (ON_THE_GROUND | {"straining": True}, "stuck"),
    ],
)
def test_what_carries_it_is_a_landing_only_if_one_was_meant_and_it_is_upright(watch, keys, kind):
    contact = watch(keys, finding=Finding.CARRIED).contact
    assert contact == Contact(**{kind: getattr(contact, kind) or "something"})
    unseen = watch(keys, finding=Finding.FREE).contact.unseen
    assert bool(unseen) is (kind == "stuck")
    assert watch(keys).contact == Contact()


@pytest.mark.parametrize("blind", [True, False])
@pytest.mark.parametrize("impact", [True, False])
def test_a_probe_has_the_attitude_unless_an_impact_was_unseen(watch, blind, impact):
    (probe,) = watch(LANDING | {"wanted": 2.0, "blind": blind, "impact": impact}).probes
    assert probe.oriented is not (blind and impact)


def test_a_suspicion_that_comes_and_goes_is_probed_ever_more_rarely(watch):
    def gusts(time):
        return {"tilt": 75.0 * (time < 0.7 or time > 1.2)}

    assert pauses(watch({}, gusts, seconds=2.6, finding=Finding.FREE)) == [0.43, 0.83]


@pytest.mark.parametrize(
    ("clock", "goes_on"), [(0.0, True), (0.3, True), (0.34, True), (0.38, False)]
)
def test_a_probe_does_not_outlast_a_gap_in_the_imu(watch, clock, goes_on):
    run = watch({"tilt": 75.0}, lambda time: {"clock": clock} if time > 0.31 else {}, seconds=0.33)
    assert (run.probe is not None) is goes_on


def test_an_estimate_that_comes_twice_does_not_blind_the_detector(watch):
    run = watch({"support": 0.6}, lambda time: {"clock": 0.02} if time == 0.04 else {})
    assert run.probes


def falling(then, speed=2.2):
    return lambda time: {"height": 1.0, "climb": -speed} if time < 0.1 else then


def struck(then):
    return lambda time: {"impact": time == 0.1} | ({"tilt": 75.0} if time >= then else {})


SPINNING = {"rates": (0, 0, 9.0), "support": -0.9, "height": 1.1, "speed": 2.0}


@pytest.mark.parametrize(
    ("keys", "script", "cause"),
    [
        ({}, falling({"height": 0.05}), "hit the floor"),
        ({}, falling({"height": 0.05, "climb": -0.4}), "hit the floor"),
        ({}, falling({"height": 0.05, "climb": -0.7}), None),
        ({}, falling({"height": 0.05}, speed=1.9), None),
        ({}, falling({"height": 0.065}), None),
        ({}, falling({"height": 0.065, "tilt": 20.0}), "hit the floor"),
        ({}, falling({"height": 0.065, "roll": 20.0}), "hit the floor"),
        ({}, falling({"height": 0.08, "tilt": 60.0}), None),
        (BLIND, falling({"height": 0.05}), None),
        (LANDING, struck(0.36), "struck something and overturned"),
        (LANDING, struck(0.44), None),
        ({"height": 0.0}, lambda time: {"tilt": 75.0 * (0.1 < time < 0.19)}, "on its side"),
        ({"height": 0.0}, lambda time: {"tilt": 75.0 * (0.1 < time < 0.15)}, None),
        ({"height": 0.0, "tilt": 65.0}, lambda _: {}, None),
        (SPINNING, lambda _: {}, "spins"),
        (SPINNING, lambda _: {"height": 1.3}, None),
        (SPINNING, lambda _: {"support": -0.6}, None),
        (SPINNING, lambda _: {"rates": (0, 0, 5.5)}, None),
        (SPINNING, lambda time: {"support": -0.9 * (time < 0.55)}, None),
        (SPINNING, lambda _: {"rates": (0, 0, 4.0), "support": -2.5}, "spins"),
        (SPINNING, lambda time: BLIND | {"height": 1.0 + 2.0 * max(time - 0.3, 0.0)}, "spins"),
        (SPINNING, lambda time: {"height": 1.0 + 2.0 * max(time - 0.3, 0.0)}, None),
    ],
)
def test_only_a_plain_crash_stops_the_motors_without_a_probe(watch, keys, script, cause):
    crash = watch(keys, script, seconds=1.3 if keys is SPINNING else 0.5).contact.crash
    assert crash is None if cause is None else cause in crash


@pytest.mark.parametrize(
    ("change", "down"),
    [
        ({}, True),
        ({"height": -1.3}, False),
        ({"rates": (0, 0, 2.0)}, False),
        ({"rising": -0.9}, False),
        ({"blind": False}, False),
    ],
)
def test_a_probe_that_proves_nothing_ends_a_blind_descent_only_far_below_the_ground(
    watch, change, down
):
    def script(time):
        return {"height": -2.0} | change if time > 0.3 else {}

    run = watch(LANDING | BLIND | change | {"height": 2.0}, script, elapsed=1.6)
    assert run.contact.touched_down is down


@pytest.mark.parametrize(
    ("change", "elapsed", "held"),
    [
        ({}, 0.8, True),
        ({}, 0.6, False),
        ({"tilt": 10.0}, 0.8, False),
        ({"speed": 0.3}, 0.8, False),
        (BLIND, 0.8, False),
    ],
)
def test_a_vehicle_that_leans_at_rest_through_a_long_probe_is_held(watch, change, elapsed, held):
    run = watch({"tilt": 26.0, "wanted": 2.0} | change, elapsed=elapsed)
    assert run.probes
    assert bool(run.contact.crash) is held


@pytest.mark.parametrize(("height", "aloft"), [(0.1, False), (0.14, True)])
def test_a_knock_from_the_ground_does_not_end_the_mission(watch, height, aloft):
    assert bool(watch({"height": height, "impact": True}, seconds=0.1).contact.struck) is aloft


@pytest.mark.parametrize(("seen_at", "lost"), [(None, True), (0.2, True), (0.5, False)])
def test_after_an_impact_only_later_poses_restore_the_attitude(watch, seen_at, lost):
    def script(time):
        signs = {"wanted": 2.0, "rising": 0.9} if time > 0.5 else {}
        return {"impact": time == 0.1, "blind": time != seen_at} | signs

    assert bool(watch(LANDING, script, seconds=1.0).probes) is lost
