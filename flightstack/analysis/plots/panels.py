"""Stacks of plots over one time axis, with the steps marked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from flightstack.analysis import signals
from flightstack.analysis.plots import style
from flightstack.analysis.timeline import Step
from flightstack.arrays import Array
from flightstack.formatting import printable, shortened

_BINS = 1200  # about one a pixel
_DOTS = 10_000
_HOLD = 0.3  # s, for which a command stays in force
_HEIGHT, _GAP, _HEAD, _FOOT, _LEFT, _RIGHT = 1.3, 0.16, 0.5, 0.5, 0.9, 1.55  # inches
_LETTER = 0.068  # inches, the width of one in a step's name
_NAME_ROWS = 2
_HEAD_UPRIGHT, _LINE, _UPRIGHT_LETTERS = 0.8, 0.11, 12  # for names that stand on end; inches


@dataclass(frozen=True)
class Trace:
    time: Array
    values: Array
    label: str = ""
    colour: str = style.INK
    kind: Literal["line", "dashed", "held", "dots", "crosses", "band"] = "line"  # a band is ±values
    thinned: bool = False  # already, so that a long pause between samples is no gap


@dataclass(frozen=True)
class Panel:
    label: str  # with the unit
    traces: Sequence[Trace]
    limits: Sequence[tuple[float, str]] = ()  # horizontal lines, with their names
    logarithmic: bool = False
    whole_numbers: bool = False
    fixed_range: tuple[float, float] | None = None
    least_range: float = 0.0  # so that rounding noise is not blown up to fill the panel

    def has_data(self, axis: "TimeAxis") -> bool:
        return any(
            (_showable(trace.values, self) & axis.holds(trace.time)).any() for trace in self.traces
        )


@dataclass(frozen=True)
class TimeAxis:
    start: float
    end: float
    steps: Sequence[Step] = ()
    alarms: Sequence[float] = ()  # the times of faults and of the guard's interventions
    label: str = "time (s)"

    def holds(self, time: Array) -> NDArray[np.bool_]:
        return (time >= self.start) & (time <= self.end)


def by_axis(
    time: Array, vectors: Array, names: Sequence[str] = "xyz", *, dashed: bool = False
) -> list[Trace]:
    """A trace for each column. Of dashed ones, which share the colours, none is named."""
    colours = (style.INK, *style.AXIS_COLOURS)[-vectors.shape[1] :]
    return [
        Trace(time, column, "" if dashed else name, colour, "dashed" if dashed else "line")
        for column, name, colour in zip(vectors.T, names, colours, strict=True)
    ]


def stack(panels: Sequence[Panel], axis: TimeAxis) -> Figure | None:
    """A figure of the panels that have something to show; None if none has."""
    panels = [panel for panel in panels if panel.has_data(axis)]
    if not panels:
        return None
    width = style.WIDTH - _LEFT - _RIGHT
    head = _HEAD if _rows_of_names(axis, width) is not None else _HEAD_UPRIGHT
    figure = Figure((style.WIDTH, head + len(panels) * (_HEIGHT + _GAP) - _GAP + _FOOT))
    draw_stack(figure, panels, axis, (_LEFT, head, width, _HEIGHT))
    return figure


def draw_stack(
    figure: Figure, panels: Sequence[Panel], axis: TimeAxis, box: tuple[float, float, float, float]
) -> None:
    """`box` is the first panel's left, top, width and height, in inches."""
    left, top, width, height = box
    for row, panel in enumerate(panels):
        axes = style.place(figure, left, top + row * (height + _GAP), width, height)
        axes.set_xlim(axis.start, max(axis.end, axis.start + 0.01))
        _draw_panel(axes, panel, axis)
        axes.yaxis.set_label_coords(-0.55 / width, 0.5)
        if row == 0:
            _name_steps(axes, axis, width)
        if row == len(panels) - 1:
            axes.set_xlabel(axis.label)
        else:
            axes.tick_params(labelbottom=False)


def _draw_panel(axes: Axes, panel: Panel, axis: TimeAxis) -> None:
    if panel.logarithmic:
        axes.set_yscale("log")
    else:
        steps = (1, 2, 5, 10)
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=steps, integer=panel.whole_numbers))
    for trace in panel.traces:
        _draw_trace(axes, trace, panel, axis)
    for value, name in panel.limits:
        if math.isfinite(value):
            ends = (axis.start, axis.end)
            axes.plot(ends, (value, value), color=style.INK, linestyle=":", label=name)
    low, high = axes.get_ylim()
    if panel.logarithmic:
        style.whole_decades(axes)
    elif panel.fixed_range is not None:
        axes.set_ylim(panel.fixed_range)
    elif high - low < panel.least_range:
        spare = 0.5 * (panel.least_range - high + low)
        floor = -0.05 * panel.least_range if axes.dataLim.y0 >= 0.0 else -math.inf
        low = max(low - spare, floor)
        axes.set_ylim(low, low + panel.least_range)
    _mark_steps(axes, axis)
    axes.set_ylabel(panel.label)
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        axes.legend(
            handles, labels, loc="center left", bbox_to_anchor=(1.0, 0.5), labelspacing=0.25
        )


def _draw_trace(axes: Axes, trace: Trace, panel: Panel, axis: TimeAxis) -> None:
    inside = axis.holds(trace.time)
    time, values = trace.time[inside], trace.values[inside]
    showable = _showable(values, panel)
    if not showable.any():
        return
    values = np.where(showable, values, math.nan)
    if not trace.thinned:  # a line across a gap would show data that never came
        pause = _HOLD if trace.kind == "held" else 0.1
        gaps = np.flatnonzero(np.diff(time) > max(5.0 * signals.usual_period(time), pause)) + 1
        places, edges = np.repeat(gaps, 2), time[np.column_stack([gaps - 1, gaps]).ravel()]
        time, values = np.insert(time, places, edges), np.insert(values, places, math.nan)
    rows = signals.envelope(values, _BINS)
    if trace.kind == "dots":  # the extremes alone would look like the usual case
        rows = np.union1d(rows, np.arange(0, len(time), 1 + len(time) // _DOTS))
    time, values = time[rows], values[rows]
    # Matplotlib hides a label that starts with an underscore, as a file's name may.
    label = f" {trace.label}" if trace.label.startswith("_") else trace.label
    if trace.kind == "band":
        # A filter's first bounds are huge, and must not set the scale.
        outline = np.column_stack([np.append(time, time[::-1]), np.append(values, -values[::-1])])
        band = PolyCollection([np.nan_to_num(outline)], fc=trace.colour, alpha=0.25, label=label)
        axes.add_collection(band, autolim=False)
        usual = np.nanpercentile(values, 95)
        axes.update_datalim([(axis.start, -usual), (axis.start, usual)])
        return
    if trace.kind in ("dots", "crosses"):
        marker, size = (".", 2.5) if trace.kind == "dots" else ("x", 4.0)
        axes.plot(time, values, marker, color=trace.colour, label=label, markersize=size)
        return
    line = "--" if trace.kind == "dashed" else "-"
    steps = "steps-post" if trace.kind == "held" and len(rows) < _BINS else "default"
    axes.plot(time, values, line, color=trace.colour, label=label, drawstyle=steps)
    # A line does not show a sample between two gaps, and that one is often the spike.
    known = np.pad(np.isfinite(values), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        axes.plot(time[alone], values[alone], ".", color=trace.colour, markersize=4.0)


def _showable(values: Array, panel: Panel) -> NDArray[np.bool_]:
    return values > 1e-30 if panel.logarithmic else np.isfinite(values)


def _mark_steps(axes: Axes, axis: TimeAxis) -> None:
    upright = axes.get_xaxis_transform()
    shaded = axis.steps[::2] if len(axis.steps) > 1 else ()
    bands = [[(s.start, 0), (s.end, 0), (s.end, 1), (s.start, 1)] for s in shaded]
    shade = PolyCollection(bands, facecolors=style.SHADE, transform=upright, zorder=0)
    axes.add_collection(shade, autolim=False)
    lines = [[(time, 0), (time, 1)] for time in axis.alarms]
    alarms = LineCollection(
        lines, colors=style.ALARM, linewidths=0.7, alpha=0.55, transform=upright, zorder=1
    )
    axes.add_collection(alarms, autolim=False)


def _names(axis: TimeAxis, letters: int) -> list[tuple[Step, str, float]]:
    """The steps in view, each with its name and its middle as a share of the axis."""
    start, end = axis.start, max(axis.end, axis.start + 0.01)
    names = []
    for step in axis.steps:
        if step.end > start and step.start < end:
            count = step.title.removeprefix(step.name)
            name = shortened(printable(step.name), letters - len(count)) + count
            middle = 0.5 * (max(step.start, start) + min(step.end, end))
            names.append((step, name, (middle - start) / (end - start)))
    return names


def _rows_of_names(axis: TimeAxis, width: float) -> list[tuple[str, float, int]] | None:
    """Each name with its place and the lowest row that has room; None if they do not all fit."""
    free_from, rows = [-math.inf] * _NAME_ROWS, []  # inches
    for _, name, share in _names(axis, 20):
        half = 0.5 * _LETTER * (len(name) + 1)
        row = next((row for row, x in enumerate(free_from) if x <= share * width - half), None)
        if row is None:
            return None
        free_from[row] = share * width + half
        rows.append((name, share, row))
    return rows


def _name_steps(axes: Axes, axis: TimeAxis, width: float) -> None:
    """Crowded names stand on end, and if need be give way to those of aerobatic steps."""
    rows = _rows_of_names(axis, width)
    upright = rows is None
    if rows is None:
        rows = []
        names = _names(axis, _UPRIGHT_LETTERS)
        for _, name, share in sorted(names, key=lambda each: not each[0].is_aerobatic):
            if all(abs(share - other) * width >= _LINE for _, other, _ in rows):
                rows.append((name, share, 0))
    for name, share, row in rows:
        axes.annotate(
            name,
            (share, 1.0),
            (0.0, 2.0 + 10.0 * row),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=7.5 if upright else 8.5,
            rotation=90.0 if upright else 0.0,
        )
