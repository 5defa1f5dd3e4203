import math

import numpy as np
import pytest

from flightstack.lie import so3

HOVER = (0, 0, 1.5)


def assert_landed_gently(flown):
    assert max(each["speed"] for each in flown.notes.events("touchdown")) <= 1.5
    assert not flown.autopilot.armed
    assert flown.vehicle.close() is None


@pytest.mark.parametrize("mass_scale", [0.85, 1.15])
@pytest.mark.parametrize(
    "launch",
    [
        {},
        {"velocity": (4, 0, 0)},
        {"velocity": (0, 0, 2)},
        {"velocity": (0, 0, -1.2), "position": (0, 0, 1.0)},
        {"velocity": (0, -3, 0), "rotation": so3.exp((0.5, 0, 0))},
    ],
)
def test_a_lost_link_ends_in_a_gentle_landing(flight, launch, mass_scale):
    flown = flight(mass_scale=mass_scale, wind=[0, 2, 0], fault=[{"kind": "link_loss", "at": 0.15}])
    assert_landed_gently(flown.launch(**launch).hold(10.0, mass_scale * 2.06))


def test_after_a_hand_over_it_lands_and_commands_are_ignored(flight):
    flown = flight().launch(velocity=(3, 0, 0))
    flown.vehicle.hand_over()
    assert flown.hold(0.05, 12.0).statuses[-1].mode == "land"
    assert_landed_gently(flown.hold(8.0, 12.0))


def test_the_last_command_persists_until_the_timeout_and_offboard_resumes(flight):
    flown = flight().launch().hold(0.01, 2.06, (0, 0, 2))
    assert flown.run(flown.autopilot.timeouts.offboard_loss).body.rates[2] > 1.0
    assert flown.statuses[-1].offboard
    assert not flown.run(0.13).statuses[-1].offboard  # PX4 checks at 10 Hz
    assert flown.go(0.13, HOVER).statuses[-1].offboard


def test_the_failsafe_can_cut_the_motors(flight):
    flown = flight(failsafe="cut").launch().hold(0.01, 2.06)
    assert flown.run(0.1).autopilot.armed
    assert not flown.run(0.13).autopilot.armed


@pytest.mark.parametrize("seed", range(3))
def test_without_poses_it_lands_on_its_barometer(flight, seed):
    flown = flight(seed=seed, rig={"arena": {"size": [20, 20, 6]}}).launch((0, 0, 4))
    flown.vehicle.forward_poses(False)
    flown.vehicle.hand_over()
    assert not flown.run(5.5).autopilot.has_position
    assert flown.poses[-1].time > 5.0
    assert_landed_gently(flown.run(9.0))


def test_a_disarm_outlasts_a_lost_link_and_a_later_hand_over(flight):
    flown = flight(fault=[{"kind": "link_loss", "at": 0.1, "duration": 0.5}]).launch()
    flown.vehicle.disarm()
    flown.vehicle.hand_over()
    assert flown.run(0.3).autopilot.armed
    assert not flown.run(0.4).statuses[-1].armed


def test_it_disarms_itself_if_it_never_takes_off(flight):
    idle = flight().arm()
    assert idle.hold(10.5, 0.0).statuses[-1].armed
    assert not idle.hold(1.0, 0.0).statuses[-1].armed


@pytest.mark.parametrize("phase", np.arange(6) / 12)
def test_a_link_lost_in_a_figure_eight_at_5_m_s_ends_in_a_gentle_landing(flight, phase):
    pace = math.sqrt(2.0)  # rad/s

    def path(time, order):
        x, y = (
            math.sin(n * pace * time + order * math.pi / 2) * (n * pace) ** order for n in (1, 2)
        )
        return np.array([2.5 * x, 1.25 * y, 1.5 * (order == 0)])

    def pilot():
        time, body = flown.vehicle.now() - start, flown.body
        push = 6 * (path(time, 0) - body.position) + 4.5 * (path(time, 1) - body.velocity)
        push += path(time + 0.02, 2) + 0.25 * path(time, 1) + (0, 0, 9.81)
        x, y, _ = (9 * push + path(time + 0.06, 3)) @ body.rotation / np.linalg.norm(push)
        return 0.21 * push @ body.rotation[:, 2], (-y, x, 0)

    flown = flight(fault=[{"kind": "link_loss", "at": 1.0 + phase * math.tau / pace}])
    start = flown.launch(velocity=tuple(path(0, 1))).vehicle.now()
    assert_landed_gently(flown.run(10.0, pilot))
