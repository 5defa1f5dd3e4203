import math

import numpy as np
import pytest

from flightstack import load_rig
from flightstack.control.controller import MovingObstacle, NoPlanError, Reference
from flightstack.control.mpc import Mpc
from flightstack.reference.solids import Solid, clearance

RIG = load_rig()
AIRFRAME = RIG.airframe


def settled_plan(mpc, state, reference, ticks=8):
    """The planes that stand for obstacles follow the last plan, so it takes a few."""
    for _ in range(ticks):
        mpc.command(state, reference)
    assert mpc.last_solve.status == "converged"
    return mpc.last_solve.plan


def test_a_failed_solve_does_not_poison_the_next(state_at, hover_at):
    mpc, hover = Mpc(RIG), Reference(hover_at(AIRFRAME))
    first = mpc.command(state_at((0.1, 0, 1.5)), hover)
    with pytest.raises(NoPlanError):
        mpc.command(state_at((math.nan, 0, 1.5)), hover)
    again = mpc.command(state_at((0.1, 0, 1.5)), hover)
    assert again.body_rates == pytest.approx(first.body_rates)


def test_outside_the_arena_it_still_plans_and_heads_back(state_at, hover_at):
    outside = (4.2, 0, 1.5)
    plan = settled_plan(Mpc(RIG), state_at(outside), Reference(hover_at(AIRFRAME, outside)))
    assert plan.position[-1, 0] < 3.95


@pytest.mark.parametrize(
    "solid",
    [
        Solid("ball", (0.8, 0, 1.5), radius=0.3),
        Solid("crate", (0.8, 0, 1.5), half_size=(0.3, 0.5, 1.0), yaw=0.4),
    ],
)
def test_it_keeps_clear_of_an_obstacle_that_its_reference_is_in(solid, state_at, hover_at):
    far = [Solid("far", (-2.0, y, 1.0), radius=0.1) for y in range(-2, 3)]
    inside = Reference(hover_at(AIRFRAME, (0.7, 0, 1.5)))
    plan = settled_plan(Mpc(RIG, [*far, solid]), state_at(), inside)
    assert AIRFRAME.radius < clearance([solid], plan.position).min() < 0.2


@pytest.mark.parametrize("offset", [0.0, 0.05, -0.05])
def test_it_steps_aside_for_a_ball_on_the_side_where_it_is(offset, state_at, hover_at):
    ball = MovingObstacle(np.array([1.5, -offset, 1.5]), np.array([-3.0, 0.0, 0.0]), 0.1)
    reference = Reference(hover_at(AIRFRAME), moving_obstacles=(ball,))
    plan = settled_plan(Mpc(RIG, moving_obstacles=2), state_at(), reference)
    apart = plan.position - ball.position - plan.times[:, None] * ball.velocity
    assert np.linalg.norm(apart, axis=1).min() > ball.radius + AIRFRAME.radius + 0.05
    assert abs(plan.position[:, 0]).max() < 0.15
    assert offset * plan.position[-2, 1] >= 0.0


@pytest.mark.parametrize("sign", [1, -1])
def test_the_mission_and_not_the_noise_picks_the_way_round(sign, state_at, hover_at):
    mpc, state = Mpc(RIG), state_at((0, 0, 2), turn=(0, -0.05 * sign, 0))
    mpc.command(state, Reference(hover_at(AIRFRAME, (0, 0, 2))))
    inverted = hover_at(AIRFRAME, (0, 0, 2.4), (0, sign * math.radians(179), 0))
    mpc.command(state, Reference(inverted, unplanned=True))
    assert sign * mpc.last_solve.plan.body_rates[:, 1].mean() > 3.0


def test_a_ball_that_cannot_be_escaped_does_not_throw_it_about(state_at, hover_at):
    thrown = np.array([-50.0, 0.0, 0.0])
    ball = MovingObstacle(np.array([0.4, 0.0, 1.5]), np.array([-3.0, 0.0, 0.0]), 0.1, thrown)
    reference = Reference(hover_at(AIRFRAME), moving_obstacles=(ball,))
    plan = settled_plan(Mpc(RIG, moving_obstacles=1), state_at(), reference)
    assert plan.rotation[:, 2, 2].min() > 0.3
    assert abs(plan.position[:, 2] - 1.5).max() < 0.15


@pytest.mark.parametrize(("ceiling", "turns"), [(4.0, True), (1.8, False)])
def test_a_weak_vehicle_climbs_before_it_turns_over_or_stays_level(
    ceiling, turns, state_at, hover_at
):
    rig = load_rig(None, {"airframe": "x500", "arena.size": [8.0, 8.0, ceiling]})
    mpc, place = Mpc(rig), (0, 0, min(0.5 * ceiling, 1.2))  # so low that the climb is long
    mpc.command(state_at(place), Reference(hover_at(rig.airframe, place)))
    inverted = hover_at(rig.airframe, place, (0, math.radians(179), 0))
    mpc.command(state_at(place), Reference(inverted, unplanned=True))
    plan = mpc.last_solve.plan
    assert (plan.velocity[:, 2].max() > 0.5) == turns
    assert abs(plan.body_rates[:8]).max() < 0.5
    assert (plan.body_rates[-1, 1] > 0.5) == turns
