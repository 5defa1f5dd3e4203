"""A way in straight lines from each checkpoint to the next, around whatever is solid.

The solver bends a path but cannot take it to another side of an obstacle, so the side is chosen
here: that of the shortest way.
"""

import itertools

import numpy as np

from flightstack.arrays import Array
from flightstack.planning.race.course import Checkpoint, Course
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.routes import in_the_way, shortest
from flightstack.reference.space import FreeSpace


def route(course: Course) -> list[Array]:
    """The corners (n, 3) of each leg, with both its ends."""
    start = Checkpoint("the start", course.start, course.start)
    legs = itertools.pairwise((start, *course.checkpoints))
    return [_leg(first, last, course.space) for first, last in legs]


def _leg(first: Checkpoint, last: Checkpoint, space: FreeSpace) -> Array:
    ends = np.array([first.point, last.point])
    if last.ends_frame:
        return ends
    # Go round a frame rather than backwards through it, if there is a choice.
    panels = [each.opening for each in (first, last) if each.opening]
    for solids in ([*space.solids, *panels], space.solids):
        if (corners := shortest(ends[0], ends[1], solids, space)) is not None:
            return corners
        # A narrow frame can be entered and left only along its axis.
        outer = np.array([_on_axis(first, 1.0, space), _on_axis(last, -1.0, space)])
        if (corners := shortest(outer[0], outer[1], solids, space)) is not None:
            return np.vstack([ends[0], corners, ends[1]])
    raise UnflyableError(
        f"{last.name}: {in_the_way(ends, space.solids)[0].name} bars the way from {first.name}, "
        f"and no gap leaves the vehicle's centre {space.margin:.2f} m on each side; move it, or "
        "add a gate that shows the way"
    )


def _on_axis(checkpoint: Checkpoint, side: float, space: FreeSpace) -> Array:
    """A point beyond the margin of the checkpoint's frame, if it has one and there is room."""
    point: Array = checkpoint.point + side * space.frame_margin * checkpoint.axes[:, 0]
    return point if checkpoint.opening and not space.conflict(point[None]) else checkpoint.point
