"""The path from above and from the side, with the room and snapshots of the attitude."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, Polygon, Rectangle
from scipy.spatial import ConvexHull

from flightstack import colours
from flightstack.analysis import signals
from flightstack.analysis.plots import style
from flightstack.arrays import Array
from flightstack.log import Topic
from flightstack.log.scene import Scene

_POINTS_MAX = 30_000  # bins, along a path
_SNAPSHOTS = 14
_INVERTED = math.radians(160.0)
ABOVE = np.eye(3)[:2]


def located(track: Topic) -> Topic:
    """The part of a track that has a position."""
    return track.select(signals.norm(track.numbers("position", 3)) < 1e9)


def thinned(points: Array) -> Array:
    return points[signals.envelope(points, _POINTS_MAX)]


def side_plane(track: Topic) -> Array:
    """(2, 3): the horizontal direction in which the vehicle moves and tilts most, and up.

    If it turns over in one plane only, that is the plane, whichever way it travels meanwhile.
    """
    position = track["position"][:, :2]
    lean = 0.5 * np.nan_to_num(signals.rotations(track)[:, :2, 2])
    spread = np.vstack([position - position.mean(axis=0), lean])
    if (track["tilt"] > _INVERTED).any():
        tumbling = lean[track["tilt"] > 0.5 * math.pi]
        across, along = np.linalg.eigvalsh(tumbling.T @ tumbling)
        spread = tumbling if across < 0.1 * along else spread
    x, y = np.linalg.eigh(spread.T @ spread)[1][:, -1]
    # An axis of the world is easier to read, where one is nearly as good.
    bearing = math.degrees(math.atan2(y, x))
    bearing = (bearing + 45.0) % 180.0 - 45.0
    nearest = 90.0 * round(bearing / 90.0)
    angle = math.radians(nearest if abs(bearing - nearest) < 15.0 else bearing)
    return np.array([[math.cos(angle), math.sin(angle), 0.0], [0.0, 0.0, 1.0]])


def snapshots(track: Topic, size: float, count: int = _SNAPSHOTS) -> Topic:
    """Samples spaced evenly in travel plus turn, so that a flip on the spot gets its share."""
    turn = np.nan_to_num(signals.norm(signals.turns(signals.rotations(track))))
    travel = signals.norm(np.diff(track["position"], axis=0, append=track["position"][-1:]))
    progress = np.cumsum(travel / size + turn)
    count = int(min(count, 1 + progress[-1]))
    rows = np.unique(np.searchsorted(progress, np.linspace(0.0, progress[-1], count)))
    return track.select(rows[np.isfinite(track["tilt"][rows])])


def draw_above(axes: Axes, track: Topic, scene: Scene, *, dots: bool = False) -> None:
    """The whole arena, where the log has one. Use `dots` where lines would cut corners."""
    _draw_path(axes, track, scene, ABOVE, dots=dots)
    corners = scene.arena
    points = track["position"] if corners is None else np.vstack([track["position"], *corners])
    frame(axes, points @ ABOVE.T, 0.0)
    axes.plot(*track["position"][0, :2], "o", color=style.INK, markersize=4, label="start")
    label_axes(axes, ABOVE)


def fuller_plane(track: Topic) -> Array:
    """From above if the flight is wider than tall and never inverted; else from the side."""
    side = side_plane(track)
    width, height = np.std(track["position"] @ np.array([np.cross(*side), side[1]]).T, axis=0)
    return ABOVE if width > height and not (track["tilt"] > _INVERTED).any() else side


def draw_side(axes: Axes, track: Topic, scene: Scene) -> None:
    """Close up. A snapshot is a bar for the rotors' plane and a stalk along the thrust."""
    plane = side_plane(track)
    _draw_path(axes, track, scene, plane)
    points = np.vstack([track["position"], track["reference"]]) @ plane.T
    size = max(0.055 * signals.peak(np.nanmax(points, axis=0) - np.nanmin(points, axis=0)), 0.04)
    shots = snapshots(track, 2.0 * size)
    centres = shots["position"] @ plane.T
    thrust = size * signals.rotations(shots)[:, :, 2] @ plane.T
    across = thrust[:, ::-1] * (1.0, -1.0)
    bars = np.stack([centres - across, centres + across], axis=1)
    stalks = np.stack([centres, centres + 0.8 * thrust], axis=1)
    axes.add_collection(LineCollection(list(bars), colors=style.INK, linewidths=2.0, zorder=3))
    axes.add_collection(
        LineCollection(list(stalks), colors=style.BLUE, zorder=3, label="thrust axis")
    )
    frame(axes, points, 1.2 * size, floor_of(scene, plane))
    label_axes(axes, plane)


def label_axes(axes: Axes, plane: Array) -> None:
    bearing = round(math.degrees(math.atan2(plane[0, 1], plane[0, 0])))
    across = {0: "x (m)", 90: "y (m)"}.get(bearing, f"along {bearing}° from x (m)")
    axes.set(xlabel=across, ylabel="z (m)" if plane[1, 2] else "y (m)")


def draw_room(axes: Axes, scene: Scene, plane: Array) -> None:
    if (corners := scene.arena) is not None:
        reach = 0.5 * np.abs(plane) @ (corners[1] - corners[0])
        x, y = plane @ (0.5 * (corners[0] + corners[1])) - reach
        outline = Rectangle((x, y), *(2.0 * reach), fill=False, color=style.GREY, label="arena")
        axes.add_artist(outline)
    named = set()
    for solid, label, colour, opacity in scene.drawn:
        look: dict[str, Any] = {"color": colour, "alpha": opacity, "lw": 0.8 * solid.is_frame}
        look["label"] = "" if label in named else label
        named.add(label)
        if solid.is_sphere:
            x, y = plane @ solid.center
            axes.add_artist(Circle((x, y), solid.radius, **look))
        else:
            shadow = solid.corners() @ plane.T
            axes.add_artist(
                Polygon(shadow[ConvexHull(shadow, qhull_options="QJ").vertices], **look)
            )


def floor_of(scene: Scene, plane: Array) -> float:
    """The floor's height, if the log has one and the view is from the side."""
    corners = scene.arena
    return -math.inf if corners is None or not plane[1, 2] else float(corners[0][2])


def frame(axes: Axes, points: Array, margin: float, floor: float = -math.inf) -> None:
    """Show all the (n, 2) points at one scale on both axes, with spare room above the floor."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    box = np.array([axes.bbox.width, axes.bbox.height])
    half = 0.53 * box * (np.maximum(high - low + 2.0 * margin, 0.2) / box).max()
    (left, bottom), (right, top) = 0.5 * (low + high) - half, 0.5 * (low + high) + half
    lift = max(min(floor, low[1]) - 0.1 * half[1] - bottom, 0.0)
    axes.locator_params(nbins=6, steps=(1, 2, 5, 10))
    axes.set(xlim=(left, right), ylim=(bottom + lift, top + lift))


def _draw_path(axes: Axes, track: Topic, scene: Scene, plane: Array, *, dots: bool = False) -> None:
    draw_room(axes, scene, plane)
    if dots:
        axes.plot(*(track["position"] @ plane.T).T, ".", color=colours.FLOWN, ms=1.5, label="flown")
        return
    axes.plot(*thinned(track["position"] @ plane.T).T, color=colours.FLOWN, lw=1.0, label="flown")
    if np.isfinite(track["reference"]).any():
        wanted = thinned(track["reference"] @ plane.T)
        axes.plot(*wanted.T, "--", color=colours.REFERENCE, linewidth=1.0, label="reference")
