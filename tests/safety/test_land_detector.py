"""The detector against a vehicle that moves only up and down, with slow motors and vibration."""

import math

import numpy as np
import pytest

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.lie import so3
from flightstack.safety.impact import ImpactDetector
from flightstack.safety.land_detector import Contact, Feel, LandDetector, Phase
from flightstack.vehicle import Command, ImuSample

AIRFRAME, STEP = Airframe(), 0.01
VIBRATIONS = pytest.mark.parametrize("vibration", [0.0, 8.0])


@pytest.fixture
def run(estimate):
    def run(phase, z, *, floor=0.0, seconds=4.0, vibration=0.0, lag=0.05, seed=0, **keys):
        """Returns the first contact, and the time, height and speed then; and the probes' count.

        `held` fixes it in place. `push` is a function of time, in m/s² along body z. `load` is the
        specific thrust that is asked for, unless that holds a `speed`.
        """
        held, blind, push = (
            keys.get("held"),
            keys.get("blind", False),
            keys.get("push", lambda _: 0),
        )
        rotation = so3.exp([math.radians(keys.get("tilt", 0.0)), 0.0, 0.0])
        believed = so3.exp([math.radians(keys.get("believed", keys.get("tilt", 0.0))), 0.0, 0.0])
        detector, random = LandDetector(AIRFRAME, 0.0), np.random.default_rng(seed)
        detector.lifted_off = keys.get("lifted", True)
        speed, load, probes, wanted = 0.0, GRAVITY, set(), keys.get("speed", 0.0)
        for time in np.arange(0.0, seconds, STEP):
            lift = keys.get("load", GRAVITY + 4.0 * (wanted - speed) - push(time))
            command = Command(max(lift, 0.0), np.array([keys.get("rate", 0.0), 0.0, 0.0]))
            if detector.probe is not None:
                probes.add(detector.probe)
                command = detector.probe.restrain(command, GRAVITY)
            load += (command.thrust - load) * STEP / max(lag, STEP)
            before, speed = speed, speed + STEP * (rotation[2, 2] * (load + push(time)) - GRAVITY)
            speed = 0.0 if held else max(speed, (floor - z) / STEP)
            z += STEP * speed
            force = rotation[2] * (GRAVITY + (speed - before) / STEP)
            if not held and z > floor + 1e-9:
                force = np.array([0.0, 0.0, load + push(time)])
            shaking = vibration * load / GRAVITY
            force = force + shaking * math.sqrt(0.4) * random.standard_normal(3)
            place = (0.0, 0.0, z + keys.get("error", 0.0))
            state = estimate(time, place, (0, 0, speed), believed, accelerometer_vibration=shaking)
            ground = detector.locate(state, 0.0, phase, blind=blind)
            impact = abs(time - keys.get("impact", -1.0)) < 0.5 * STEP
            expected, straining = np.array([0.0, 0.0, load]), keys.get("straining", False)
            wanted_rates = command.body_rates * (not keys.get("learnt"))
            feel = Feel(force, expected, wanted_rates, command.body_rates, straining, impact)
            if (contact := detector.update(state, ground, feel)) != Contact():
                break
        return contact, time, z, speed, len(probes)

    return run


@VIBRATIONS
@pytest.mark.parametrize("lag", [0.005, 0.08])
@pytest.mark.parametrize(
    "keys",
    [{}, {"blind": True}, {"blind": True, "error": -0.6}, {"floor": 0.75}, {"error": 0.1}],
    ids=["floor", "blind", "blind, and lower than reckoned", "table", "long legs"],
)
def test_a_landing_is_found_soon_after_it_and_not_before(run, vibration, lag, keys):
    floor = keys.get("floor", 0.0)
    contact, time, z, _, _ = run(
        Phase.LANDING, floor + 1.0, speed=-0.7, vibration=vibration, lag=lag, **keys
    )
    assert contact == Contact(touched_down=True)
    assert z == pytest.approx(floor, abs=1e-6)
    assert time < 1.7 + 1.2


@VIBRATIONS
@pytest.mark.parametrize("blind", [False, True])
@pytest.mark.parametrize(("tilt", "rate"), [(0, 0.0), (20, 2.0), (55, 6.0), (110, 0.0), (180, 0.0)])
def test_a_vehicle_in_a_net_is_stopped_at_any_angle(run, vibration, blind, tilt, rate):
    load = 2.0 * GRAVITY if tilt == 0 else GRAVITY
    keys = {"tilt": tilt, "rate": rate, "load": load, "blind": blind, "vibration": vibration}
    contact, time, *_ = run(Phase.MISSION, 1.5, held=True, **keys)
    assert contact.crash == f"crash: something holds it, tilted by {tilt}°"
    assert 0.3 < time < 1.3


def test_a_net_is_found_though_the_controller_has_learnt_its_torque(run):
    keys = {"held": True, "rate": 3.0, "learnt": True, "load": GRAVITY}
    assert run(Phase.MISSION, 1.5, tilt=20.0, **keys)[0].crash
    assert run(Phase.MISSION, 1.5, tilt=5.0, **keys)[-1] == 0


def test_after_a_crash_out_of_sight_its_attitude_may_be_anything(run):
    keys = {"held": True, "blind": True, "tilt": 180.0, "believed": 0.0, "load": GRAVITY}
    contact, time, *_ = run(Phase.LANDING, 0.0, impact=0.05, **keys)
    assert contact.touched_down
    assert time < 1.3


@VIBRATIONS
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("phase", "keys"),
    [
        (Phase.MISSION, {"rate": 3.0}),
        (Phase.MISSION, {"push": lambda _: 0.55 * GRAVITY}),
        (Phase.LANDING, {"push": lambda _: 0.3 * GRAVITY, "blind": True, "speed": -0.7}),
        (Phase.LANDING, {"push": lambda time: 2.0 * GRAVITY * (1 < time < 1.4), "blind": True}),
        (Phase.LANDING, {"blind": True, "error": -60.0}),
    ],
    ids=["rates unanswered", "updraught", "blind in one", "pushed up", "thought to be down"],
)
def test_a_suspicion_in_free_flight_stops_nothing_and_costs_little(
    run, vibration, seed, phase, keys
):
    contact, _, z, _, probes = run(phase, 50.0, vibration=vibration, seed=seed, **keys)
    assert contact == Contact()
    assert probes >= (1 if vibration == 0.0 else 0)
    assert probes <= (4 if phase is Phase.MISSION else 9)
    assert z > 50.0 + 4.0 * keys.get("speed", 0.0) - 1.0 * probes - 0.1


@VIBRATIONS
@pytest.mark.parametrize(
    ("phase", "keys"),
    [
        (Phase.MISSION, {}),
        (Phase.LANDING, {"speed": -0.9}),
        (Phase.STOPPING, {}),
        (Phase.MISSION, {"tilt": 180.0, "load": GRAVITY, "seconds": 1.0}),
    ],
    ids=["hover", "descent", "stopped", "inverted under 1 g of thrust"],
)
def test_ordinary_flight_is_never_probed(run, vibration, phase, keys):
    contact, *_, probes = run(phase, 50.0, vibration=vibration, **keys)
    assert (contact, probes) == (Contact(), 0)


@pytest.mark.parametrize(("rates", "probed"), [(0.0, True), (2.0, False), (-2.0, False)])
def test_a_vehicle_that_turns_is_not_held(estimate, rates, probed):
    detector, force = LandDetector(AIRFRAME, 0.0), np.array([0.0, 0.0, GRAVITY])
    wanted = np.array([2.0, 0.0, 0.0])
    for time in np.arange(0.0, 0.4, STEP):
        state = estimate(time, (0, 0, 2), rates=(rates, 0, 0))
        ground = detector.locate(state, 0.0, Phase.MISSION, blind=False)
        detector.update(state, ground, Feel(force, force, wanted, wanted))
    assert (detector.probe is not None) is probed
    detector.abandon_probe()
    assert detector.probe is None


def test_an_expected_touchdown_is_proved_sooner_than_one_on_a_table(run):
    floor, table = (run(Phase.LANDING, z + 0.3, floor=z, speed=-0.7)[1] for z in (0.0, 0.75))
    assert floor < 1.0 < table - 0.1


def test_an_impact_stops_an_overturned_vehicle_at_once_and_ends_an_upright_one_s_mission(run):
    contact, time, *_ = run(Phase.MISSION, 50.0, tilt=75.0, impact=0.1)
    assert (contact.crash, time) == (
        "crash: it struck something and overturned",
        pytest.approx(0.1),
    )
    assert run(Phase.MISSION, 50.0, impact=0.1)[0] == Contact(struck="it has struck something")
    assert run(Phase.LANDING, 50.0, impact=0.1)[0] == Contact()


def test_overturned_at_the_floor_is_a_crash_only_if_it_is_seen_there(run):
    keys = {"tilt": 100.0, "floor": -50.0, "seconds": 0.1}
    assert run(Phase.MISSION, 0.09, **keys)[0].crash == "crash: on its side or back at the floor"
    assert run(Phase.MISSION, 0.09, blind=True, **keys)[0] == Contact()
    assert run(Phase.MISSION, 0.3, **keys)[0] == Contact()


def test_a_fall_onto_the_floor_is_a_crash_at_once_but_a_dive_is_not(run):
    contact, _, z, *_ = run(Phase.STOPPING, 3.0, speed=-2.5)
    assert (contact.crash, z) == ("crash: it hit the floor", pytest.approx(0.0, abs=1e-6))
    assert run(Phase.STOPPING, 3.0, speed=-1.5)[0].crash is None


def test_a_vehicle_that_strains_on_the_ground_is_stuck_unless_it_flies_unseen(run):
    keys = {"lifted": False, "straining": True, "load": 1.8 * GRAVITY}
    assert "stuck on the ground" in run(Phase.MISSION, 0.0, held=True, **keys)[0].stuck
    assert "sees no climb" in run(Phase.MISSION, 0.0, error=-9.0, **keys)[0].unseen
    assert run(Phase.MISSION, 0.0, held=True, lifted=False)[0] == Contact()


def test_below_the_stand_that_it_started_on_it_is_still_airborne(estimate):
    detector = LandDetector(AIRFRAME, 0.0)
    heights = (0.4, 0.42, 0.45, 1.0, 0.35, 0.2)
    path = [
        detector.locate(estimate(0, (0, 0, z)), 0.4, Phase.MISSION, blind=False) for z in heights
    ]
    assert [each.on_ground for each in path] == [True, True, False, False, False, False]
    assert [each.resting for each in path] == [True, True, False, False, False, False]
    assert [each.in_free_air for each in path[3:]] == [True, True, False]


@pytest.mark.parametrize(
    ("rates", "forces", "vibration", "struck"),
    [
        ([0, 0, 20, 20], [10] * 4, 0.0, True),
        ([0] * 4, [10, 10, 150, 150], 0.0, True),
        ([0, 0, 20, 20, 20, 20], [10] * 6, 0.0, True),
        ([0, 0, 20, 0, 0, 0], [10] * 6, 0.0, False),
        ([0] * 6, [10, 10, 10, 150, 10, 10], 0.0, False),
        ([0, 4, 8, 12, 16], [57] * 5, 0.0, False),
        ([0] * 4, [100] * 4, 0.0, False),
        ([0, 0, 20, 20], [10, 10, 150, 150], 30.0, False),
    ],
    ids=[
        "jolt",
        "shock",
        "earlier",
        "corrupt rate",
        "corrupt force",
        "full power",
        "a gust on top",
        "vibration",
    ],
)
def test_an_impact_is_what_neither_motors_nor_noise_do(estimate, rates, forces, vibration, struck):
    samples = [
        ImuSample(0.004 * index, 0.0, np.array([rate, 0.0, 0.0]), np.array([0.0, 0.0, force]))
        for index, (rate, force) in enumerate(zip(rates, forces, strict=True))
    ]
    state = estimate(0.0, accelerometer_vibration=vibration, gyro_vibration=0.05 * vibration)
    assert ImpactDetector(AIRFRAME).update(samples, state) is struck


@pytest.mark.parametrize(
    ("interval", "rate", "lever", "struck"),
    [(0.014, 60, 0.04, True), (0.016, 60, 0.04, False), (0.004, 11, (0.04, 0.08), False)],
    ids=["jolt", "across lost samples", "what the longer lever can do"],
)
def test_a_step_in_the_rates_may_be_the_motors_doing(estimate, interval, rate, lever, struck):
    samples = [
        ImuSample(interval * index, 0.0, np.array([0.0, rate * (index > 1), 0.0]), np.zeros(3))
        for index in range(4)
    ]
    assert ImpactDetector(Airframe(lever=lever)).update(samples, estimate(0.0)) is struck
