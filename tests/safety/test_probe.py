import numpy as np
import pytest

from flightstack.config.airframe import GRAVITY
from flightstack.lie import so3
from flightstack.safety.probe import Finding, Probe
from flightstack.vehicle import Command

UP, LEVEL = np.array([0.0, 0.0, GRAVITY]), np.eye(3)


def finding(force, rotation=LEVEL, expected=0.0 * UP, vibration=0.0):
    """The first, and the seconds until it, under a steady specific force in body axes."""
    probe = Probe(proof=2.0, tolerance=0.1, steering=False)
    for tick in range(1, 200):
        if found := probe.update(0.01, np.array(force), expected, rotation, vibration):
            return found, pytest.approx(0.01 * tick, abs=0.015)
    return None


def test_a_free_vehicle_is_let_go_at_once_and_one_at_rest_only_on_proof():
    assert finding(0.0 * UP) == (Finding.FREE, 0.02)
    assert finding(UP) == (Finding.CARRIED, 0.21)
    assert finding(UP, expected=0.5 * UP) == (Finding.CARRIED, 0.41)


def test_vibration_delays_both_findings():
    assert finding(0.0 * UP, vibration=16.0) == (Finding.FREE, 0.07)
    assert finding(UP, vibration=16.0) == (Finding.CARRIED, 0.49)


@pytest.mark.parametrize(
    "force",
    [(6, 0, 9.81), (0, 6, 9.81), (0, 0, 20), (9.81, 0, 0), (0, 0, -9.81), (0, 0, 8)],
    ids=["pushed along x", "along y", "up", "sideways by 1 g", "down by 1 g", "in an updraught"],
)
def test_no_other_force_than_its_weight_passes_for_being_carried(force):
    assert finding(force)[0] is Finding.FREE


def test_up_is_the_world_s_unless_the_attitude_is_lost():
    overturned = so3.exp([np.pi, 0.0, 0.0])
    assert finding(-UP, overturned, expected=UP)[0] is Finding.CARRIED
    assert finding(UP, overturned, expected=UP)[0] is Finding.FREE
    assert finding(-UP, None)[0] is Finding.CARRIED
    on_its_side = so3.exp([0.5 * np.pi, 0.0, 0.0])
    assert finding((0, GRAVITY, 0), on_its_side)[0] is Finding.CARRIED


@pytest.mark.parametrize(("rotation", "expected"), [(LEVEL, UP), (None, UP), (None, -UP)])
def test_nothing_is_proved_while_the_motors_still_bear_it(rotation, expected):
    assert finding(UP, rotation, 0.85 * expected) == (Finding.FREE, 1.5)


def test_a_proof_starts_again_if_the_thrust_comes_back():
    probe = Probe(proof=2.0, tolerance=0.1, steering=False)
    thrusts = [0.0] * 15 + [1.0] + [0.0] * 15
    assert not any(probe.update(0.01, UP, share * UP, LEVEL, 0.0) for share in thrusts)


def test_a_force_from_the_side_bears_nothing():
    probe, force = Probe(proof=1.0, tolerance=9.0, steering=False), np.array([12.0, 0.0, 0.0])
    assert not any(probe.update(0.01, force, 0.0 * UP, LEVEL, 0.0) for _ in range(40))


@pytest.mark.parametrize("steering", [True, False])
def test_the_thrust_ramps_down_and_the_steering_soon_ends(steering):
    probe, commands = Probe(proof=9.0, tolerance=9.0, steering=steering), []
    for _ in range(4):
        commands.append(probe.restrain(Command(30.0, np.ones(3)), 20.0))
        probe.update(0.15, UP, UP, LEVEL, 0.0)
    assert [each.thrust for each in commands] == pytest.approx([11.0, 6.0, 1.0, 1.0])
    assert [each.body_rates.tolist() for each in commands] == [[steering] * 3] * 2 + [[0] * 3] * 2
