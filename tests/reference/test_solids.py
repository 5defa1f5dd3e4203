import numpy as np
import pytest

from flightstack import InputError, build_mission
from flightstack.config.arena import Arena
from flightstack.reference.obstacles import Gate, Obstacle, solids_of
from flightstack.reference.solids import clearance
from flightstack.reference.space import FreeSpace

BOX = Obstacle(center=(1, 0, 1), size=(2, 1, 2), yaw_deg=90)  # 1 m along x, 2 m along y
FRAME = Gate(center=(0, 0, 2), size=(1.0, 0.8), yaw_deg=90)
POINTS = np.random.default_rng(0).uniform(-3, 3, (200, 3))


@pytest.mark.parametrize(
    ("point", "distance"),
    [((2.5, 0, 1), 1.0), ((1, 2.5, 1), 1.5), ((1.8, 1.4, 1), 0.5), ((1.2, 0, 1), -0.3)],
)
def test_the_distance_to_a_turned_box_is_signed(point, distance):
    assert BOX.solid().distance(point) == pytest.approx(distance)


def test_a_frame_is_open_in_the_middle_and_solid_around_it():
    points = [(0, 0, 2), (0.45, 0, 2), (0.525, 0, 2), (0, 0, 1.575), (0, 1, 2.425)]
    assert clearance(FRAME.bars(), points) == pytest.approx([0.4, 0.05, -0.025, -0.025, 0.975])
    assert FRAME.axes[:, 0] == pytest.approx([0, 1, 0])
    assert FRAME.margin(np.array([0.2, 0, 2]), 0.1) == pytest.approx(0.2)


def test_a_frame_that_is_passed_again_or_backwards_stands_once():
    backwards = FRAME.model_copy(update={"yaw_deg": -90.0})
    solids = solids_of([BOX], [FRAME, Gate(center=(0, 0, 1), radius=0.3), backwards, FRAME])
    assert [solid.name for solid in solids] == ["obstacle 1"] + ["gate 1"] * 4


def test_a_large_vehicle_gets_a_larger_margin_and_a_frame_the_least():
    solids = solids_of([BOX], [FRAME])
    small, large = (FreeSpace.for_plans(Arena(), solids, radius) for radius in (0.1, 0.4))
    assert (small.upper[0], large.upper[0]) == pytest.approx((3.7, 3.5))
    assert [each.radius for each in small.solids[:2]] == pytest.approx([0.3, 0.2])


def test_each_plane_touches_its_box_and_holds_all_of_it_behind():
    space = FreeSpace.inside(Arena(), [BOX], 0.2)
    planes = space.box_planes(POINTS, 1)[:, 0]
    slack = planes[:, 3] - (planes[:, :3] * POINTS).sum(axis=1)
    assert slack == pytest.approx(space.clearance(POINTS))
    assert (planes[:, :3] @ BOX.solid().corners().T).min(axis=1) == pytest.approx(
        planes[:, 3] + 0.2
    )


def test_a_descent_is_moved_off_a_box_the_short_way():
    space, above = FreeSpace.inside(Arena(), [BOX], 0.2), np.array([1.3, 0.4, 3.0])
    assert space.obstacle_below(above)
    assert space.above_clear_floor(above) == pytest.approx([1.7, 0.4, 3.0], abs=0.002)
    assert not space.obstacle_below(space.above_clear_floor(above))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"obstacle": [{"center": [0, 0, 1]}]}, r"obstacle\[1\]: needs either radius"),
        ({"gate": [{"center": [0, 0, 1], "size": [1, 1, 1]}]}, r"size: must be two numbers"),
        ({"gate": [{"center": [0, 0, 1], "size": [1, 1]}] * 65}, "at most 64"),
    ],
)
def test_a_wrong_shape_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        build_mission({"step": [{"do": "takeoff", "height": 1}], **keys})
