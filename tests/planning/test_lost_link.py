import numpy as np
import pytest

import flightstack
from flightstack.planning.lost_link import crashes, describe_lost_link, lost_link_seconds
from flightstack.planning.planner import plan_mission
from flightstack.reference.samples import HeldSegment, Samples, Stance
from flightstack.reference.solids import Solid

RIG = flightstack.load_rig()


def schedule_of(name):
    return plan_mission(flightstack.load_mission(name), RIG, Stance(np.array([0, 0, 0.03]), 0.0))


@pytest.mark.parametrize(
    ("position", "velocity", "solids", "crash"),
    [
        ((0, 0, 1.5), (0, 0, 0), [], False),
        ((0, 0, 1.5), (0, 0, 0), [Solid("ball", (0.2, 0.0, 0.5), radius=0.3)], True),
        ((0, 0, 1.5), (0, 0, 0), [Solid("ball", (0.0, 0.0, 2.5), radius=0.3)], False),
        ((-1, 0, 1.5), (5, 0, 0), [], False),
        ((2, 0, 1.5), (5, 0, 0), [], True),
        ((0, -2, 1.5), (0, -5, 0), [], True),
        ((0, 0, 3.0), (0, 0, 4), [], True),
        ((0, 0, 1.0), (0, 0, -4), [], True),
        ((0, 0, 0.3), (0, 0, -0.9), [], False),
    ],
)
def test_it_crashes_where_px4_has_no_room_to_stop(position, velocity, solids, crash):
    hover = HeldSegment(np.array(position, float), np.eye(3), RIG.airframe, 1).samples(0, 1)
    moving = Samples(**vars(hover) | {"velocity": hover.velocity + velocity})
    assert crashes(moving, RIG, solids).tolist() == [crash]


def test_a_hover_forgives_a_lost_link_and_part_of_a_flip_does_not():
    assert lost_link_seconds(schedule_of("hover"), RIG) == 0.0
    assert "should end in a landing" in describe_lost_link(schedule_of("hover"), RIG)
    assert 0.02 < lost_link_seconds(schedule_of("flip"), RIG) < 0.8
    assert "would crash in about 1.0 s" in describe_lost_link(schedule_of("step_flip"), RIG)


def test_a_failsafe_that_cuts_the_motors_forgives_only_the_ground():
    rig, hover = flightstack.load_rig(None, {"sim.failsafe": "cut"}), schedule_of("hover")
    assert hover.duration - 2.0 < lost_link_seconds(hover, rig) < hover.duration - 0.3
    assert "cuts the motors" in describe_lost_link(hover, rig)
