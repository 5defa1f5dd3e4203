"""The path in three dimensions, beside its views from above and from the side."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from flightstack import colours
from flightstack.analysis import signals
from flightstack.analysis.flight import Flight
from flightstack.analysis.plots import style, views
from flightstack.analysis.track import each_body
from flightstack.arrays import Array
from flightstack.log import Topic
from flightstack.log.scene import Scene

# Of a box, by the indices of `Solid.corners`.
_FACES = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]


def path_figure(flight: Flight) -> Figure | None:
    track = views.located(flight.track)
    if len(track) < 2:
        return None
    figure = Figure((style.WIDTH, 6.3))
    solid: Any = style.place(figure, 0.0, 0.2, 5.3, 5.5, projection="3d", computed_zorder=False)
    size = 0.05 * stage(solid, track, flight.scene)
    solid.plot(*views.thinned(track["position"]).T, color=colours.FLOWN, linewidth=1.0)
    solid.plot(*views.thinned(track["reference"]).T, "--", color=colours.REFERENCE, linewidth=1.0)
    shots = views.snapshots(track, 4.0 * size, 20)
    for axis, colour in enumerate(style.AXIS_COLOURS if len(shots) else ()):
        tips = shots["position"] + size * signals.rotations(shots)[:, :, axis]
        arms = np.stack([shots["position"], tips], axis=1)
        solid.add_collection3d(Line3DCollection(arms, colors=colour, zorder=3), autolim=False)

    close = track.between(*flight.moment) if flight.moment else track
    close = close if len(close) > 1 else track
    side = style.place(figure, 6.3, 0.35, 3.5, 2.7)
    views.draw_side(side, close, flight.scene)
    side.set_title(f"from the side, {close.time[0]:.1f} to {close.time[-1]:.1f} s")
    above = style.place(figure, 6.3, 3.85, 2.0, 2.0)
    views.draw_above(above, track, flight.scene)
    above.set_title("from above")
    for number, body in enumerate(each_body(flight.log["/body"].between(*flight.span))):
        x, y, _ = views.thinned(body.numbers("position", 3)).T
        above.plot(x, y, color=colours.BODY, label="" if number else "other body", zorder=1.5)
    entries = {
        label: handle
        for axes in (above, side)
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    above.legend(entries.values(), entries, loc="center left", bbox_to_anchor=(1.0, 0.5))
    return figure


def stage(axes: Any, track: Topic, scene: Scene) -> float:
    """Set 3D axes around the track, at one scale, with the obstacles and the path's shadow.

    The arena's edges are drawn where they are in view. Returns the longest side, in metres.
    """
    shapes = scene.drawn
    extremes = [each.center + sign * each.extent for each, *_ in shapes for sign in (-1.0, 1.0)]
    points = np.vstack([track["position"], *extremes])
    low, high = points.min(axis=0), points.max(axis=0)
    longest = max(float((high - low).max()), 0.5)
    half = np.maximum(0.5 * (high - low) + 0.06 * longest, 0.3 * longest)
    low, high = 0.5 * (low + high) - half, 0.5 * (low + high) + half
    room = scene.arena
    if room is not None:
        lift = max(min(room[0][2], track["position"][:, 2].min()) - low[2], 0.0)
        low[2], high[2] = low[2] + lift, high[2] + lift
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    axes.set_box_aspect(half, zoom=0.92)
    axes.view_init(elev=20.0, azim=-58.0)
    for axis, share in zip((axes.xaxis, axes.yaxis, axes.zaxis), half / half.max(), strict=True):
        axis.set_major_locator(MaxNLocator(round(1 + 5 * share), steps=(1, 2, 5, 10)))
        axis.set_pane_color(style.SHADE, 0.6)
    x, y, _ = views.thinned(track["position"]).T
    axes.plot(x, y, low[2], color="#c4c8cf", linewidth=1.0)
    for solid, _, colour, opacity in shapes:
        if solid.is_sphere:
            surface = _sphere(np.array(solid.center), solid.radius)
            axes.plot_surface(*surface, color=colour, alpha=0.6 * opacity, lw=0, shade=False)
        else:
            look = {"facecolors": colour, "edgecolors": colour, "alpha": 0.6 * opacity}
            faces = Poly3DCollection(solid.corners()[_FACES], linewidths=0.6, **look)
            axes.add_collection3d(faces, autolim=False)
    for edge in scene.arena_edges:
        if ((edge[0] <= high) & (edge[1] >= low)).all():
            axes.plot(*edge.clip(low, high).T, color=style.GREY)
    return longest


def _sphere(center: Array, radius: float) -> Array:
    around, down = np.meshgrid(np.linspace(0.0, 2.0 * np.pi, 19), np.linspace(0.0, np.pi, 10))
    unit = np.array([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)])
    return center[:, None, None] + radius * unit
