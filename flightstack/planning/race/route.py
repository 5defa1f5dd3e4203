"""A way in straight lines from each checkpoint to the next, around whatever is solid.

The solver bends a path but cannot take it to another side of an obstacle, so the side is chosen
here: that of the shortest way in a visibility graph.
"""

import numpy as np

from flightstack.arrays import Array
from flightstack.planning.race.course import Course
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.routes import in_the_way, shortest


def route(course: Course) -> list[Array]:
    """The corners (n, 3) of each leg, with both its ends."""
    legs, space = [], course.space
    here, left, opening = course.start, "the start", None
    for checkpoint in course.checkpoints:
        corners: Array | None = np.array([here, checkpoint.point])
        if not checkpoint.ends_frame:
            # Go round a frame rather than backwards through it, if there is a choice.
            panels = [each for each in (opening, checkpoint.opening) if each]
            corners = shortest(here, checkpoint.point, [*space.solids, *panels], space)
            if corners is None and panels:
                corners = shortest(here, checkpoint.point, space.solids, space)
        if corners is None:
            blocker = in_the_way(np.array([here, checkpoint.point]), space.solids)[0]
            raise UnflyableError(
                f"{checkpoint.name}: {blocker.name} bars the way from {left}, and no gap leaves "
                f"the vehicle's centre {space.margin:.2f} m on each side; move it, or add a gate "
                "that shows the way"
            )
        legs.append(corners)
        here, left, opening = checkpoint.point, checkpoint.name, checkpoint.opening
    return legs
