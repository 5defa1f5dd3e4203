"""The other motion-capture bodies: their motion, and those that the MPC is to avoid."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flightstack.arrays import Array
from flightstack.control.controller import MovingObstacle
from flightstack.live.motion_filter import MotionFilter, Tuning, carried_on
from flightstack.vehicle import BodySample

MAX_AVOIDED = 4
_COASTING = 0.3  # s for which a body out of sight is taken to move on
_TUNING = Tuning(position_noise=0.001, snap=300.0, jump=0.15, silence=_COASTING, outlier=6.0)
_ACCELERATION_NOISE = 2.0  # m/s². Less fades out: over a horizon it would swing the path about.


@dataclass(frozen=True, slots=True)
class Body:
    """Another motion-capture body. One that is out of sight rests where it was last seen."""

    name: str
    position: Array  # m, world
    velocity: Array  # m/s, world
    rotation: Array  # body to world
    age: float  # s since it was last seen


class BodyTracker:
    def __init__(self) -> None:
        self.avoided: dict[str, float] = {}  # the radius of each, in m
        self._filters: dict[str, MotionFilter] = {}
        self._samples: dict[str, BodySample] = {}

    def update(self, newest: Mapping[str, BodySample]) -> None:
        for name, sample in newest.items():
            if sample is not self._samples.get(name):
                self._samples[name] = sample
                if name not in self._filters:
                    self._filters[name] = MotionFilter(_TUNING)
                self._filters[name].add(sample.time, sample.position)

    def bodies(self, now: float) -> dict[str, Body]:
        return {
            name: Body(name, *self._motion(name, now)[:2], sample.rotation, now - sample.time)
            for name, sample in self._samples.items()
        }

    def obstacles(self, time: float) -> tuple[MovingObstacle, ...]:
        """Those to avoid, as they will be at `time`."""
        motions = {name: self._motion(name, time) for name in self.avoided if name in self._samples}
        return tuple(
            MovingObstacle(position, velocity, self.avoided[name], acceleration)
            for name, (position, velocity, acceleration) in motions.items()
        )

    def _motion(self, name: str, time: float) -> tuple[Array, Array, Array]:
        sample = self._samples[name]
        if time - sample.time > _COASTING:
            return sample.position, np.zeros(3), np.zeros(3)
        since = np.array([time - sample.time])
        position, velocity, acceleration, _ = carried_on(self._filters[name].motion, since)[0]
        squared = acceleration @ acceleration
        return position, velocity, acceleration * squared / (squared + _ACCELERATION_NOISE**2)
