"""The viewer's 3D scene."""

import math
from typing import Any

import numpy as np
import viser

from flightstack import colours
from flightstack.analysis import signals
from flightstack.arrays import Array
from flightstack.log import Topic
from flightstack.log.scene import Scene, segments, vehicle_outline
from flightstack.reference.solids import Solid
from flightstack.view.recording import Recording

_TRAIL, _PREVIEW = 3.0, 1.0  # s, of the path behind and of the reference ahead
_STALE = 0.5  # s, after which a pose or a plan is no longer shown
_PATH_BINS = 1500
_MARKER = 0.04  # m, the radius of a body that has none
_FAINT = "#cfd4da"


class Stage:
    """Owns the scene's nodes. It has no text, for which a browser might fetch fonts."""

    def __init__(self, scene: viser.SceneApi) -> None:
        self._scene = scene
        self._room: Scene | None = None
        self._lines: dict[str, viser.LineSegmentsHandle] = {}
        self._bodies: dict[str, viser.IcosphereHandle] = {}
        self._vehicle = scene.add_frame("/vehicle", show_axes=False, visible=False)
        self._target = scene.add_frame("/target", show_axes=False, visible=False)
        scene.configure_default_lights(cast_shadow=False)

    def draw_room(self, room: Scene, lower: Array, upper: Array) -> None:
        """The floor is drawn under the box from `lower` to `upper`."""
        if room is self._room:
            return
        self._room = room
        size, middle = upper - lower, 0.5 * (lower + upper)
        cell = 10.0 ** max(math.floor(math.log10(size.max() / 3.0)), 0)
        centre = (middle[0], middle[1], lower[2])
        self._scene.add_grid(
            "/floor",
            *size[:2],
            cell_size=cell,
            section_size=cell,
            section_color=_rgb(_FAINT),
            fade_distance=100.0 * size.max(),
            position=centre,
        )
        self._line("/arena", room.arena_edges, colours.REFERENCE, 1.0)
        for axis, colour in zip(np.eye(3), colours.AXIS_COLOURS, strict=True):
            self._line(f"/axes{colour}", np.array([[0.0 * axis, 0.5 * cell * axis]]), colour)
        for number, (solid, _, colour, opacity) in enumerate(room.drawn):
            self._solid(f"/solid{number}", solid, colour, opacity)
        # A vehicle drawn to scale would be a dot in a large room.
        outline = vehicle_outline(max(room.radius, 0.03 * size.max()))
        pens = (colours.FLOWN, colours.AXIS_COLOURS[0], colours.AXIS_COLOURS[2])
        for number, (part, colour) in enumerate(zip(outline, pens, strict=True)):
            self._line(f"/vehicle/{number}", part, colour, 2.0)
        self._line("/target/outline", np.vstack(outline), colours.REFERENCE, 1.0)

    def draw_path(self, state: Topic) -> None:
        """Faintly, all that the plots show."""
        points = state.numbers("position", 3)
        rows = np.union1d(
            signals.envelope(points, _PATH_BINS // 10),
            np.arange(0, len(points), 1 + len(points) // _PATH_BINS),
        )
        self._line("/path", segments(points[rows]), _FAINT, 1.5)

    def draw_instant(self, recording: Recording, time: float) -> Array | None:
        """Returns where the vehicle is, if that is known."""
        now = math.nextafter(time, math.inf)
        flown = recording.between(recording.state_topic, time - _TRAIL, now)
        wanted = recording.between("/reference", time - _TRAIL, time + _PREVIEW)
        self._line("/trail", segments(flown.numbers("position", 3)), colours.FLOWN, 2.5)
        self._line("/reference", segments(wanted.numbers("position", 3)), colours.REFERENCE, 1.5)
        _place(self._vehicle, flown.between(time - _STALE, now), anywhere=True)
        _place(self._target, wanted.between(time - _STALE, now))
        plans = recording.between("/horizon", time - _STALE, now).fields.get("position")
        known = plans is not None and plans.shape[2:] == (3,)
        plan = plans[-1] if plans is not None and known else np.empty((0, 3))
        self._line("/horizon", segments(plan), colours.HORIZON, 5.0)
        bodies = recording.between("/body", time - _STALE, now)
        names = bodies.text("name")
        for name in {*names, *self._bodies}:
            body = bodies.select(names == name)
            radius = float(np.fmax(signals.peak(body.numbers("radius")), _MARKER))
            if name not in self._bodies:
                node = f"/body{len(self._bodies)}"
                self._bodies[name] = self._scene.add_icosphere(node, radius, _rgb(colours.BODY))
            self._bodies[name].radius = radius
            _place(self._bodies[name], body)
        return np.array(self._vehicle.position) if self._vehicle.visible else None

    def _line(self, name: str, pieces: Array, colour: str, pixels: float = 2.0) -> None:
        points = pieces.clip(-1e6, 1e6).astype(np.float32)
        if name in self._lines:
            self._lines[name].visible = len(pieces) > 0
            if len(pieces):
                self._lines[name].points = points
        elif len(pieces):
            self._lines[name] = self._scene.add_line_segments(
                name, points, _rgb(colour), thickness=pixels, thickness_units="screen"
            )

    def _solid(self, name: str, solid: Solid, colour: str, opacity: float) -> None:
        look: dict[str, Any] = {"color": _rgb(colour), "opacity": opacity, "position": solid.center}
        if solid.is_sphere:
            self._scene.add_icosphere(name, solid.radius, **look)
        else:
            turn = (math.cos(solid.yaw / 2.0), 0.0, 0.0, math.sin(solid.yaw / 2.0))
            self._scene.add_box(name, dimensions=2.0 * np.array(solid.half_size), wxyz=turn, **look)


def _place(node: viser.SceneNodeHandle, poses: Topic, *, anywhere: bool = False) -> None:
    """At the last pose. With `anywhere`, an attitude without a position is shown at the origin."""
    last = poses.select(slice(-1, None))
    position, turn = last.numbers("position", 3), signals.quaternions(last)
    node.visible = len(last) > 0 and bool(anywhere or np.isfinite(position).all())
    if node.visible:
        node.position = np.nan_to_num(position[0])
        node.wxyz = turn[0] if np.isfinite(turn).all() else (1.0, 0.0, 0.0, 0.0)


def _rgb(colour: str) -> tuple[int, int, int]:
    red, green, blue = bytes.fromhex(colour[1:])
    return red, green, blue
