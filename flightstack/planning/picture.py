"""Draws a planned mission: its path in two views, and what it asks of the vehicle."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.planning.mission import Mission
from flightstack.reference.envelope import planned_rate_max
from flightstack.reference.samples import Samples

_NAMED_STEPS_MAX = 20
_ARROWS_MAX = 150


def draw_plan(
    time: Array,
    samples: Samples,
    starts: Sequence[tuple[float, str]],
    mission: Mission,
    rig: Rig,
    path: str | Path,
) -> None:
    figure = Figure(figsize=(13, 8), layout="constrained")
    figure.suptitle(f"{mission.name}: planned, {time[-1]:.1f} s", parse_math=False)
    halves = figure.add_gridspec(1, 2, width_ratios=(1.0, 1.2))
    left, right = (figure.add_subfigure(halves[index]) for index in (0, 1))
    above, side = left.subplots(2, 1, height_ratios=(1.5, 1.0))
    spread = np.ptp(samples.position, axis=0)
    _draw_view(above, (0, 1), samples, mission, rig)
    _draw_view(side, (int(spread[1] > spread[0] + 0.1), 2), samples, mission, rig)
    above.set_title("From above")
    side.set_title("From the side, with the thrust's direction")

    airframe = rig.airframe
    motors = ("front right", "rear right", "rear left", "front left")
    panels = (
        ("position (m)", samples.position, "xyz", ()),
        ("velocity (m/s)", samples.velocity, "xyz", ()),
        ("body rates (rad/s)", samples.body_rates, ("roll", "pitch", "yaw"), ()),
        ("motor force (N)", samples.motor_forces, motors, airframe.planned_force_range),
    )
    column = right.subplots(len(panels), 1, sharex=True)
    for axes, (label, values, names, limits) in zip(column, panels, strict=True):
        axes.plot(time, values, linewidth=1.2, label=list(names))
        for limit in limits:
            axes.axhline(limit, color="0.3", linestyle=":", linewidth=1.0)
        axes.vlines([at for at, _ in starts], 0, 1, "0.8", transform=axes.get_xaxis_transform())
        axes.set_ylabel(label)
        axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False, fontsize="small")
    column[2].set_title(f"limit {planned_rate_max(airframe):.0f} rad/s", loc="right", size="small")
    column[-1].set(xlabel="time (s)", xlim=(0.0, time[-1]))
    if len(starts) <= _NAMED_STEPS_MAX:
        top = column[0].secondary_xaxis("top")
        top.set_xticks(*zip(*starts, strict=True), rotation=90, size="small")
    figure.savefig(path, dpi=100)


def _draw_view(
    axes: Axes, shown: tuple[int, int], samples: Samples, mission: Mission, rig: Rig
) -> None:
    pair = list(shown)
    corner, size = rig.arena.lower[pair], np.array(rig.arena.size)[pair]
    for inset, style in ((0.0, "-"), (rig.arena.margin, ":")):
        x, y = corner + inset
        axes.add_patch(Rectangle((x, y), *(size - 2.0 * inset), fill=False, linestyle=style))
    for obstacle in mission.obstacles:
        center = obstacle.center[shown[0]], obstacle.center[shown[1]]
        axes.add_patch(Circle(center, obstacle.radius, color="tab:red", alpha=0.4))
    position, up = samples.position[:, pair], samples.rotation[:, pair, 2]
    axes.plot(*position.T)
    axes.plot(*position[0], "o", color="tab:green")
    if shown[1] == 2:
        # One arrow for each stretch of path or of turn.
        change = np.linalg.norm(np.diff(np.hstack([2.0 * position, up]), axis=0), axis=1).cumsum()
        spacing = max(0.5, change[-1] / _ARROWS_MAX)
        rows = np.searchsorted(change, np.arange(0.0, change[-1], spacing))
        arrows = (*position[rows].T, *(0.25 * up[rows]).T)
        axes.quiver(
            *arrows, color="tab:orange", angles="xy", scale_units="xy", scale=1, width=0.003
        )
    axes.set(aspect="equal", xlabel=f"{'xyz'[shown[0]]} (m)", ylabel=f"{'xyz'[shown[1]]} (m)")
