"""Draws a planned mission: its path in two views, and what it asks of the vehicle."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle

from flightstack import colours
from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.planning.limits import AXES
from flightstack.planning.mission import Mission
from flightstack.reference.envelope import planned_rate_limits
from flightstack.reference.samples import Samples
from flightstack.reference.solids import Solid
from flightstack.reference.space import FreeSpace

_NAMED_STEPS_MAX = 24
_ARROWS_MAX = 120
_SURROUNDINGS = 4.0  # m beyond the path, at most, that a view shows of a large arena
_MOTORS = ("front right", "rear right", "rear left", "front left")
_MOTOR_COLOURS = (colours.FLOWN, colours.GATE, colours.BODY, colours.HORIZON)


def draw_plan(
    time: Array,
    samples: Samples,
    starts: Sequence[tuple[float, str]],
    mission: Mission,
    rig: Rig,
    path: str | Path | BinaryIO,
) -> None:
    with style.context(["default", {"text.parse_math": False}]):
        figure = Figure(figsize=(13, 8), layout="constrained")
        figure.suptitle(f"{_printable(mission.name) or 'mission'}: planned, {time[-1]:.1f} s")
        halves = figure.add_gridspec(1, 2, width_ratios=(1.0, 1.2))
        left, right = (figure.add_subfigure(halves[index]) for index in (0, 1))
        above, side = left.subplots(2, 1, height_ratios=(1.5, 1.0))
        spread = np.ptp(samples.position, axis=0)
        _draw_view(above, [0, 1], samples, mission, rig)
        _draw_view(side, [int(spread[1] > spread[0] + 0.1), 2], samples, mission, rig)
        above.set_title("From above, with the nose's direction")
        side.set_title("From the side, with the thrust's direction")
        _draw_histories(list(right.subplots(4, 1, sharex=True)), time, samples, starts, rig)
        figure.savefig(path, dpi=100)


def _printable(text: str) -> str:
    """Without the characters that the font lacks, which would be drawn as boxes."""
    known = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    return " ".join("".join(each for each in text if ord(each) in known).split())


def _draw_histories(
    column: Sequence[Axes],
    time: Array,
    samples: Samples,
    starts: Sequence[tuple[float, str]],
    rig: Rig,
) -> None:
    panels = (
        ("position (m)", samples.position, "xyz", colours.AXIS_COLOURS),
        ("velocity (m/s)", samples.velocity, "xyz", colours.AXIS_COLOURS),
        ("body rates (rad/s)", samples.body_rates, AXES, colours.AXIS_COLOURS),
        ("motor force (N)", samples.motor_forces, _MOTORS, _MOTOR_COLOURS),
    )
    few = len(starts) <= 4 * _NAMED_STEPS_MAX
    for axes, (label, values, names, tints) in zip(column, panels, strict=True):
        axes.set_prop_cycle(color=tints)
        axes.plot(time, values, linewidth=1.2, label=list(names))
        lines = [at for at, _ in starts] if few else []
        axes.vlines(lines, 0, 1, "0.85", transform=axes.get_xaxis_transform(), zorder=0)
        axes.set_ylabel(label)
        axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False, fontsize="small")
    for limit in rig.airframe.planned_force_range:
        column[3].axhline(limit, color="0.3", linestyle=":", linewidth=1.0)
    limits = ", ".join(f"{limit:.3g}" for limit in planned_rate_limits(rig.airframe))
    column[2].set_title(f"limits {limits} rad/s", loc="right", size="small")
    column[-1].set(xlabel="time (s)", xlim=(0.0, time[-1]))
    named: list[tuple[float, str]] = []
    for at, name in starts:  # as many as there is room for
        if not named or at - named[-1][0] > time[-1] / (2 * _NAMED_STEPS_MAX):
            named.append((at, _printable(name)[:24]))
    column[0].secondary_xaxis("top").set_xticks(
        *zip(*named, strict=True), rotation=90, size="small"
    )


def _draw_view(axes: Axes, shown: list[int], samples: Samples, mission: Mission, rig: Rig) -> None:
    arena, space = rig.arena, FreeSpace.for_plans(rig.arena, (), rig.airframe.radius)
    for lower, upper, line in ((arena.lower, arena.upper, "-"), (space.lower, space.upper, ":")):
        x, y = lower[shown]
        axes.add_patch(Rectangle((x, y), *(upper - lower)[shown], fill=False, linestyle=line))
    for solid in mission.solids:
        _draw_solid(axes, shown, solid)
    _draw_gates(axes, shown, mission, samples.position[:, :2].mean(axis=0))

    position = samples.position[:, shown]
    axes.plot(*position.T, color=colours.FLOWN, linewidth=1.2)
    axes.plot(*position[0], "o", color=colours.FLOWN, markerfacecolor="white")
    low = np.maximum(arena.lower[shown] - 0.2, position.min(axis=0) - _SURROUNDINGS)
    high = np.minimum(arena.upper[shown] + 0.2, position.max(axis=0) + _SURROUNDINGS)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel=f"{'xyz'[shown[0]]} (m)", ylabel=f"{'xyz'[shown[1]]} (m)")

    # One arrow for each stretch of path or of turn, in the colour of its body axis.
    body_axis, size = 2 if shown[1] == 2 else 0, 0.03 * float((high - low).max())
    direction = samples.rotation[:, shown, body_axis]
    steps = np.diff(np.hstack([0.5 * position / size, direction]), axis=0)
    change = np.linalg.norm(steps, axis=1).cumsum()
    spacing = max(0.6 if body_axis else 1.2, change[-1] / _ARROWS_MAX)
    rows = np.searchsorted(change, np.arange(0.0, change[-1] + 1e-9, spacing)).clip(max=len(change))
    arrows = (*position[rows].T, *(size * direction[rows]).T)
    colour = colours.AXIS_COLOURS[body_axis]
    axes.quiver(
        *arrows, color=colour, angles="xy", scale_units="xy", scale=1, width=0.003, zorder=3
    )


def _draw_solid(axes: Axes, shown: list[int], solid: Solid) -> None:
    x, y = np.array(solid.center)[shown]
    corners = solid.corners()[[0, 2, 6, 4], :2]
    if shown[1] == 2:
        corners = (x, y) + solid.extent[shown] * np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
    patch = Circle((x, y), solid.radius) if solid.is_sphere else Polygon(corners)
    colour = colours.GATE if solid.is_frame else colours.OBSTACLE
    patch.set(color=colour, alpha=0.9 if solid.is_frame else 0.5)
    axes.add_patch(patch)


def _draw_gates(axes: Axes, shown: list[int], mission: Mission, middle: Array) -> None:
    """The balls and, from above, each gate's number on the side away from `middle`."""
    numbers: dict[tuple[float, ...], int] = {}
    for number, gate in enumerate(mission.gates, start=1):
        if numbers.setdefault(gate.center, number) != number:
            continue
        x, y = np.array(gate.center)[shown]
        if gate.radius is not None:
            axes.add_patch(
                Circle((x, y), gate.radius, fill=False, color=colours.GATE, linewidth=1.5)
            )
        if shown[1] != 2:
            aside = gate.axes[:2, 1] * (gate.radius or 0.5 * (gate.size or (0.0,))[0])
            aside *= 1.0 if aside @ ((x, y) - middle) >= 0.0 else -1.0
            offset = 9.0 * aside / np.linalg.norm(aside)
            where: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
            axes.annotate(str(number), (x + aside[0], y + aside[1]), tuple(offset), **where)
