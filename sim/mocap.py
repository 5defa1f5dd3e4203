"""Motion capture: the true poses, with noise, outliers and whatever is set up wrong."""

import math
from collections.abc import Sequence

import numpy as np

from flightstack.arrays import Array
from flightstack.config.schema import Vector
from flightstack.lie import so3

from .body import Body
from .fault_settings import MocapFlip, MocapHeading, MocapJump, MocapMishap, MocapSwap, MocapUpAxis
from .settings import SimSettings
from .ticks import jitter

Pose = tuple[Array, Array]  # m, world; body to world

# Assumed: deviations of a frame in which a marker is taken for another.
_OUTLIER = np.repeat([0.03, 0.1], 3)  # m, rad
_STRAY_MARKERS = (1.0, 0.5, 0.02)  # m, from the floor under the vehicle


class Mocap:
    def __init__(
        self, settings: SimSettings, marker_offset: Vector, random: np.random.Generator
    ) -> None:
        self.mishaps: Sequence[MocapMishap] = ()  # those in force
        self._settings, self._random = settings, random
        self._others_random = random.spawn(1)[0]
        self._offset = np.subtract(marker_offset, settings.center_of_mass)
        self._deviation = np.repeat(
            [settings.mocap_position_noise, settings.mocap_attitude_noise], 3
        )
        self._strays: dict[MocapSwap, Array] = {}

    def capture(self, body: Body) -> Pose:
        """The pose that the stream gives for the vehicle."""
        rotation = body.rotation
        pose = rotation.dot(self._offset) + body.position, rotation
        for mishap in self.mishaps:
            pose = self._spoil(mishap, *pose, body)
        outlier = self._random.random() < self._settings.mocap_outlier_share
        return _blur(*pose, _OUTLIER if outlier else self._deviation, self._random)

    def capture_others(self, since_arming: float) -> dict[str, Pose]:
        return {
            each.name: _blur(
                np.array(each.position_at(since_arming)),
                np.eye(3),
                self._deviation,
                self._others_random,
            )
            for each in self._settings.body
        }

    def stamp_error(self) -> float:
        """s. Stamps stay in order, and before their frame's arrival."""
        settings = self._settings
        limit = min(0.4 / settings.mocap_rate, settings.mocap_latency)
        return jitter(self._random, settings.mocap_jitter, limit)

    def _spoil(self, mishap: MocapMishap, position: Array, rotation: Array, body: Body) -> Pose:
        match mishap:
            case MocapFlip(axis=axis, angle_deg=angle):
                return position, rotation @ _turn(axis, angle)
            case MocapHeading(angle_deg=angle):
                return position, rotation @ _turn("z", angle)
            case MocapJump(offset=offset):
                return position + offset, rotation
            case MocapUpAxis(stream=stream):
                # Y-up axes are z-up ones turned about x, those of the world and the body alike.
                turn = _turn("x", -90.0 if stream == "y" else 90.0)
                return turn @ position, turn @ rotation @ turn.T
            case MocapSwap():
                beside = np.add((*body.position[:2], body.floor), _STRAY_MARKERS)
                place = beside if mishap.position is None else np.array(mishap.position)
                return self._strays.setdefault(mishap, place), _turn("z", mishap.yaw_deg)


def _turn(axis: str, angle_deg: float) -> Array:
    return so3.exp(math.radians(angle_deg) * np.eye(3)["xyz".index(axis)])


def _blur(position: Array, rotation: Array, deviation: Array, random: np.random.Generator) -> Pose:
    error = deviation * random.standard_normal(6)
    return position + error[:3], rotation.dot(so3.exp(error[3:]))
