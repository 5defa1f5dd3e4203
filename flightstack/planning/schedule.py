"""The scheduler: which step is being flown, and the reference from now to the MPC's horizon."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning import steps
from flightstack.reference.samples import Samples, Segment, concatenate

_READ_AHEAD = 100  # samples computed beyond a request, so that most ticks only take a slice
_AEROBATIC = (
    steps.Flip,
    steps.PowerLoop,
    steps.BarrelRoll,
    steps.Keyframes,
    steps.Setpoint,
    steps.Race,
)


@dataclass(frozen=True)
class Leg:
    """A step with its place in the schedule, counted in control periods from the start."""

    step: steps.Step
    begin: int
    segment: Segment
    name: str = ""  # unique in a mission: see `sequence.NamedStep`
    flowing: bool = False  # it begins in motion, because the step before it has `stop = false`
    notes: tuple[str, ...] = ()  # where the plan differs from what the user may expect
    gate_times: tuple[float, ...] = ()  # s from its start, at which a race passes its gates
    inverts: bool = False  # it tilts beyond 90°, as a trajectory file may ask

    @property
    def end(self) -> int:
        return self.begin + self.segment.length

    @property
    def unplanned(self) -> bool:
        return isinstance(self.step, steps.Setpoint)

    @property
    def aerobatic(self) -> bool:
        return self.inverts or isinstance(self.step, _AEROBATIC)

    @property
    def touches_ground(self) -> bool:
        return isinstance(self.step, steps.Takeoff | steps.Land)


class Schedule:
    """A planned mission. Samples are made as they are needed, so its length costs no memory."""

    def __init__(self, legs: Sequence[Leg], ground: float) -> None:
        self.legs = tuple(legs)
        self.ground = ground  # m, world z of the vehicle at rest where it lands
        self._begins = [leg.begin for leg in legs]
        self._cache_leg, self._cache_begin = -1, 0
        self._cache = legs[0].segment.samples(0, 1)

    @property
    def length(self) -> int:
        return self.legs[-1].end

    @property
    def duration(self) -> float:
        return self.length * CONTROL_PERIOD

    def leg_index(self, tick: int) -> int:
        return max(bisect_right(self._begins, tick) - 1, 0)

    def window(self, tick: int, count: int) -> Samples:
        """`count` samples from `tick` on, as they are known at `tick`.

        The view stops at the edges of an unplanned step, and repeats the last sample from there.
        The landing goes on past the mission's end: contact ends it, not the clock.
        """
        index, offset = self.leg_index(tick), tick - self._cache_begin
        if index != self._cache_leg or not 0 <= offset <= len(self._cache) - count:
            self._cache = self._visible(index, tick, count + _READ_AHEAD)
            self._cache_leg, self._cache_begin, offset = index, tick, 0
        return self._cache[offset : offset + count]

    def _visible(self, index: int, tick: int, count: int) -> Samples:
        first, end = self.legs[index], tick + count
        pieces: list[Samples] = []
        for leg in self.legs[index:]:
            if leg.begin >= end or (pieces and (first.unplanned or leg.unplanned)):
                break
            start, stop = max(tick, leg.begin), end if leg is self.legs[-1] else min(end, leg.end)
            pieces.append(leg.segment.samples(start - leg.begin, stop - leg.begin))
        known = concatenate(pieces)
        return known[np.minimum(np.arange(count), len(known) - 1)]
