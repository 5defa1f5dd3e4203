"""Repeats a flight, thinned, in Foxglove's standard messages, so that its 3D panel can show it."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from flightstack import colours
from flightstack.arrays import ZERO
from flightstack.log import foxglove_schemas as schemas
from flightstack.log.format import FOXGLOVE
from flightstack.log.scene import Drawn, Scene, gates_of, vehicle_outline

Message = dict[str, Any]

TRANSFORMS, SCENE = f"{FOXGLOVE}tf", f"{FOXGLOVE}scene"
SCHEMAS = {
    TRANSFORMS: schemas.FRAME_TRANSFORM,
    SCENE: schemas.SCENE_UPDATE,
    **{FOXGLOVE + name: schemas.POSE_IN_FRAME for name in ("reference", "truth")},
    **{FOXGLOVE + name: schemas.SCENE_UPDATE for name in ("trails", "horizon", "bodies")},
}
# s between two messages. Foxglove interpolates transforms.
PERIODS = {
    "/estimate": 0.039,
    "/reference": 0.079,
    "/truth": 0.099,
    "/horizon": 0.099,
    "/body": 0.039,
}

_WORLD, _BODY = "world", "body"
_TRAIL_COLOURS = {"/estimate": colours.BODY, "/reference": colours.REFERENCE}
_TRAIL_POINTS, _TRAIL_SECONDS = 7, 6  # in one piece, and how long that stays
_LINE_STRIP, _LINE_LIST = 0, 2
_NO_PRIMITIVES = dict.fromkeys(schemas.ENTITY_LISTS, ())


class FoxgloveMirror:
    """Is shown every message of a log, and passes what Foxglove needs of them to `write`."""

    def __init__(
        self, mission: Any, rig: Any, write: Callable[[str, float, Message], None]
    ) -> None:
        self._mission, self._rig, self._write = mission, rig, write
        self._live_steps: list[Any] = []
        self._drawn = False
        self._due: dict[tuple[str, Any], float] = {}
        self._trails: dict[str, list[Message]] = {topic: [] for topic in _TRAIL_COLOURS}

    def see(self, topic: str, time: float, fields: Mapping[str, Any]) -> None:
        if topic == "/event" and gates_of(step := fields.get("definition")):
            self._live_steps.append(step)
            self._drawn = False
        if topic not in PERIODS:
            return
        stream = (topic, str(fields.get("name")))
        if time < self._due.get(stream, 0.0):
            return
        self._due[stream] = time + PERIODS[topic]
        # Foxglove has no way to say "unknown", so what is not a whole pose is left out.
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            if not self._drawn:
                self._drawn = True
                scene = Scene.of(self._mission, self._rig, self._live_steps)
                self._write(SCENE, time, _update(_room(scene, time), _vehicle(scene.radius, time)))
            self._mirror(topic, time, fields)

    def _mirror(self, topic: str, time: float, fields: Mapping[str, Any]) -> None:
        if topic == "/horizon":
            plan = _line(map(_vector, fields["position"]), colours.HORIZON, _LINE_STRIP)
            self._write(FOXGLOVE + "horizon", time, _update(_entity("plan", time, 1, lines=[plan])))
            return
        pose = _pose(fields["position"], fields["quaternion_wxyz"])
        if topic == "/estimate":
            frames = {"timestamp": _stamp(time), "parent_frame_id": _WORLD, "child_frame_id": _BODY}
            motion = {"translation": pose["position"], "rotation": pose["orientation"]}
            self._write(TRANSFORMS, time, frames | motion)
        elif topic == "/body":
            size = _vector([2.0 * (fields.get("radius") or 0.04)] * 3)
            ball = {"pose": pose, "size": size, "color": _colour(colours.BODY)}
            body = _entity(str(fields["name"]), time, 1, spheres=[ball])
            self._write(FOXGLOVE + "bodies", time, _update(body))
        else:
            message = {"timestamp": _stamp(time), "frame_id": _WORLD, "pose": pose}
            self._write(FOXGLOVE + topic[1:], time, message)
        if (trail := self._trails.get(topic)) is not None:
            trail.append(pose["position"])
            if len(trail) == _TRAIL_POINTS:
                line = _line(trail, _TRAIL_COLOURS[topic], _LINE_STRIP)
                piece = _entity(f"{topic[1:]} {time:.2f}", time, _TRAIL_SECONDS, lines=[line])
                self._write(FOXGLOVE + "trails", time, _update(piece))
                del trail[:-1]


def _room(scene: Scene, time: float) -> Message:
    return _entity(
        "room",
        time,
        lines=[_line(map(_vector, scene.arena_edges.reshape(-1, 3)), colours.REFERENCE)],
        cubes=[_solid(each) for each in scene.drawn if not each.solid.is_sphere],
        spheres=[_solid(each) for each in scene.drawn if each.solid.is_sphere],
    )


def _vehicle(radius: float, time: float) -> Message:
    pens = (colours.REFERENCE, colours.AXIS_COLOURS[0], colours.AXIS_COLOURS[2])
    parts = zip(vehicle_outline(radius), pens, strict=True)
    lines = [_line(map(_vector, part.reshape(-1, 3)), colour) for part, colour in parts]
    return _entity("vehicle", time, lines=lines) | {"frame_id": _BODY}


def _solid(drawn: Drawn) -> Message:
    solid, _, colour, opacity = drawn
    turn = (math.cos(solid.yaw / 2.0), 0.0, 0.0, math.sin(solid.yaw / 2.0))
    size = _vector(2.0 * np.add(solid.half_size, solid.radius))
    return {"pose": _pose(solid.center, turn), "size": size, "color": _colour(colour, opacity)}


def _update(*entities: Message) -> Message:
    return {"deletions": (), "entities": entities}


def _entity(name: str, time: float, seconds: int = 0, **primitives: list[Message]) -> Message:
    """It is shown for `seconds`, or for ever."""
    head = {"timestamp": _stamp(time), "frame_id": _WORLD, "id": name, "frame_locked": True}
    return head | {"lifetime": _stamp(seconds)} | _NO_PRIMITIVES | primitives


def _line(points: Iterable[Message], colour: str, kind: int = _LINE_LIST) -> Message:
    pen = {"type": kind, "thickness": 2.0, "scale_invariant": True, "color": _colour(colour)}
    return pen | {"pose": _ORIGIN, "points": list(points), "colors": (), "indices": ()}


def _stamp(time: float) -> Message:
    seconds, nanoseconds = divmod(round(time * 1e9), 10**9)
    return {"sec": seconds, "nsec": nanoseconds}


def _pose(position: Any, quaternion_wxyz: Any) -> Message:
    w, x, y, z = _rounded(quaternion_wxyz)
    return {"position": _vector(position), "orientation": {"x": x, "y": y, "z": z, "w": w}}


def _vector(values: Any) -> Message:
    x, y, z = _rounded(values)
    return {"x": x, "y": y, "z": z}


def _rounded(values: Any) -> list[float]:
    """To four decimals, which keeps the log small. `round` raises at what is not finite."""
    numbers = values.tolist() if isinstance(values, np.ndarray) else values
    return [round(1e4 * each) / 1e4 for each in numbers]


@cache
def _colour(colour: str, opacity: float = 1.0) -> Message:
    return dict(zip("rgba", _rounded((*colours.rgb(colour), opacity)), strict=True))


_ORIGIN = _pose(ZERO, (1.0, 0.0, 0.0, 0.0))
