"""Signs are checked against literal expectations: the body is forward-left-up, the world z up."""

import math

import numpy as np
import pytest

from flightstack import load_rig
from flightstack.control.disturbance import Disturbance
from flightstack.control.mpc import Mpc
from flightstack.control.plan import Plan
from flightstack.control.recovery import Recovery
from flightstack.control.tracker import Tracker
from flightstack.reference.obstacles import Obstacle
from flightstack.reference.space import FreeSpace

RIG = load_rig()
AIRFRAME = RIG.airframe
CALM = Disturbance()


def by_mpc(state, window):
    return Tracker(AIRFRAME).follow(
        Mpc(RIG, realtime=False).solve(state, window, CALM).plan, state, 1
    )


def by_tracker(state, window):
    return Tracker(AIRFRAME).follow(Plan.of_reference(0.0, window, np.zeros(3)), state, 1.0)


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
    assert controller(state_at((0, 0, 1.3)), hover_at(AIRFRAME)).thrust > 1.1 * AIRFRAME.weight


@CONTROLLERS
def test_upside_down_it_turns_fast_with_little_thrust(controller, state_at, hover_at):
    command = controller(state_at((0, 0, 2.5), turn=(3.0, 0, 0)), hover_at(AIRFRAME, (0, 0, 2.5)))
    assert command.body_rates[0] < -3.0
    # The MPC counts the thrust that comes with the torque; the others leave that to the mixer.
    assert command.thrust < (0.25 if controller is by_mpc else 0.02) * AIRFRAME.thrust_max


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


def test_a_failed_solve_does_not_poison_the_next(state_at, hover_at):
    mpc, window = Mpc(RIG, realtime=False), hover_at(AIRFRAME)
    first = mpc.solve(state_at((0.1, 0, 1.5)), window, CALM)
    assert mpc.solve(state_at((math.nan, 0, 1.5)), window, CALM).plan is None
    again = mpc.solve(state_at((0.1, 0, 1.5)), window, CALM)
    assert again.status == "converged"
    assert again.plan.position == pytest.approx(first.plan.position)


def test_outside_the_arena_the_mpc_still_plans_and_heads_back(state_at, hover_at):
    solve = Mpc(RIG, realtime=False).solve(
        state_at((4.2, 0, 1.5)), hover_at(AIRFRAME, (4.2, 0, 1.5)), CALM
    )
    assert solve.status == "converged"
    assert solve.plan.position[-1, 0] < 3.95


def test_the_mpc_keeps_clear_of_an_obstacle_that_its_reference_is_in(state_at, hover_at):
    mpc = Mpc(RIG, [Obstacle(center=(0.8, 0, 1.5), radius=0.3)], realtime=False)
    plan = mpc.solve(state_at(), hover_at(AIRFRAME, (0.8, 0, 1.5)), CALM).plan
    assert np.linalg.norm(plan.position - (0.8, 0, 1.5), axis=1).min() > 0.3 + AIRFRAME.radius


@pytest.mark.parametrize("sign", [1, -1])
def test_the_mission_and_not_the_noise_picks_the_way_round(sign, state_at, hover_at):
    mpc, state = Mpc(RIG, realtime=False), state_at((0, 0, 2), turn=(0, -0.05 * sign, 0))
    mpc.solve(state, hover_at(AIRFRAME, (0, 0, 2)), CALM)
    inverted = hover_at(AIRFRAME, (0, 0, 2.4), (0, sign * math.radians(179), 0))
    plan = mpc.solve(state, inverted, CALM, unplanned=True).plan
    assert sign * plan.body_rates[:, 1].mean() > 3.0
