"""Signs are checked against literal expectations: the body is forward-left-up, the world z up."""

import math

import numpy as np
import pytest

from flightstack import load_rig
from flightstack.control.controller import Reference
from flightstack.control.disturbance import Disturbance
from flightstack.control.geometric import GeometricController
from flightstack.control.mpc import Mpc
from flightstack.control.recovery import Recovery
from flightstack.reference.obstacles import Obstacle
from flightstack.reference.space import FreeSpace

RIG = load_rig()
AIRFRAME = RIG.airframe
CALM = Disturbance()


def by_mpc(state, window):
    return Mpc(RIG).command(state, Reference(window))


def by_tracker(state, window):
    return GeometricController(RIG).command(state, Reference(window))


def by_recovery(state, window):
    recovery = Recovery(AIRFRAME, FreeSpace.inside(RIG.arena, [], 0.3), ground=0.03)
    recovery.target = window.position[0]
    return recovery.steer(state, CALM, descend=False, blind=False)


CONTROLLERS = pytest.mark.parametrize("controller", [by_mpc, by_tracker, by_recovery])


@CONTROLLERS
def test_on_the_reference_it_asks_for_the_weight_and_no_rotation(controller, state_at, hover_at):
    command = controller(state_at(), hover_at(AIRFRAME))
    assert command.thrust == pytest.approx(0.21 * 9.81, rel=0.02)
    assert command.body_rates == pytest.approx(0.0, abs=1e-3)


@CONTROLLERS
@pytest.mark.parametrize(
    ("yaw", "target", "signs"),
    [
        (0.0, (0.2, 0, 1.5), (0, 1)),  # ahead: nose down
        (0.0, (0, 0.2, 1.5), (-1, 0)),  # to the left: left side down
        (math.pi / 2.0, (0.2, 0, 1.5), (1, 0)),  # facing y, world x is to the right
    ],
)
def test_it_leans_towards_the_target(controller, yaw, target, signs, state_at, hover_at):
    rates = controller(
        state_at(turn=(0, 0, yaw)), hover_at(AIRFRAME, target, (0, 0, yaw))
    ).body_rates
    assert rates[:2] / np.linalg.norm(rates) == pytest.approx(signs, abs=0.02)


@CONTROLLERS
def test_it_pushes_harder_when_low(controller, state_at, hover_at):
    assert controller(state_at((0, 0, 1.2)), hover_at(AIRFRAME)).thrust > 1.1 * AIRFRAME.weight


@CONTROLLERS
def test_upside_down_it_turns_fast_with_little_thrust(controller, state_at, hover_at):
    command = controller(state_at((0, 0, 2.5), turn=(3.0, 0, 0)), hover_at(AIRFRAME, (0, 0, 2.5)))
    assert command.body_rates[0] < -3.0
    # The MPC counts the thrust that comes with full torque; the others leave that to the mixer.
    assert command.thrust < (0.5 if controller is by_mpc else 0.02) * AIRFRAME.thrust_max


@pytest.mark.parametrize(
    ("pitch", "rate", "sign"), [(2.4, 16.0, 1), (2.4, 0.0, -1), (0.5, 8.0, -1)]
)
def test_a_recovery_finishes_a_turn_only_if_that_is_sooner(pitch, rate, sign, state_at, hover_at):
    state = state_at(turn=(0, pitch, 0), rates=(0, rate, 0))
    assert np.sign(by_recovery(state, hover_at(AIRFRAME)).body_rates[1]) == sign


def test_a_recovery_steps_aside_before_descending_onto_an_obstacle(state_at):
    space = FreeSpace.inside(RIG.arena, [Obstacle(center=(0, 0, 0.8), radius=0.3)], 0.3)
    recovery = Recovery(AIRFRAME, space, ground=0.03)
    command = recovery.steer(state_at((0.1, 0, 2.0)), CALM, descend=True, blind=False)
    assert recovery.target == pytest.approx([0.6, 0, 2.0], abs=0.01)
    assert command.thrust == pytest.approx(AIRFRAME.weight, rel=0.2)
