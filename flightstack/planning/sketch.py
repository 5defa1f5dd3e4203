"""A step's sketch: a path that may not be flyable yet, and what of it a plan must keep."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from flightstack.arrays import Array
from flightstack.reference.flatness import FlatSegment


class Fidelity(NamedTuple):
    """The weight on the squared error of each quantity, per second."""

    position: float
    velocity: float
    attitude: float
    body_rates: float
    motor_forces: float  # in units of a motor's hover force
    height: float = 1.0  # a factor on the vertical position and velocity
    timing: float = 1.0  # a factor on the position along the path: being early or late


@dataclass(frozen=True)
class Mark:
    """A pose that the plan must meet at one row of the sketch."""

    name: str  # such as "frame 2"
    row: int
    position: Array  # m, world
    axes: tuple[bool, bool, bool] = (False, False, False)  # about which the attitude counts too
    remark: str = ""  # for a refusal


@dataclass(frozen=True)
class Sketch:
    segment: FlatSegment
    fidelity: Fidelity
    slack: float = math.inf  # m that a plan may lie from the path, and still be this step
    speed: float = math.inf  # m/s, the peak that the step allows
    rate: float = math.inf  # rad/s in roll and pitch, likewise
    target: Array | None = None  # m, world: where it ends, if the step says so
    marks: tuple[Mark, ...] = ()
    headed: bool = False  # the step asks for its heading
    aerobatic: bool = False  # only the solver can make it flyable
    lead: float = math.inf  # s at each end in which its velocity may be blended with a neighbour's
    notes: tuple[str, ...] = ()  # for the user

    @property
    def tumbles(self) -> bool:
        """Whether it is a flip, a loop or a roll, which no blend may reach into."""
        return self.lead < math.inf
