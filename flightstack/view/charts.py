"""The viewer's plots against time. They share their range, their zoom and their cursor."""

import math
from typing import Any

import numpy as np
import viser

from flightstack import colours
from flightstack.analysis import signals
from flightstack.analysis.track import track_of
from flightstack.arrays import Array
from flightstack.log import Topic
from flightstack.log.contents import resample
from flightstack.view.recording import Recording

_BINS = 300
_HEIGHT = 100  # pixels
# The title, the field that is drawn, the one that is dashed, and the names of their columns.
_CHARTS = (
    ("position (m)", "position", "reference", ("x", "y", "z")),
    ("error (cm)", "centimetres", None, ("error",)),
    ("rates (rad/s)", "body_rates", "commanded_rates", ("roll", "pitch", "yaw")),
    ("thrust (N)", "thrust", None, ("commanded",)),
    ("battery (V)", "voltage", None, ("voltage",)),
)


def samples_of(recording: Recording, start: float, end: float) -> Topic:
    """Every signal that is plotted, at the times of the vehicle's states."""

    def around(topic: str) -> Topic:
        return recording.between(topic, start - 2.0, end + 2.0)

    state = recording.between(recording.state_topic, start, math.nextafter(end, math.inf))
    track, command, battery = (
        track_of(state, around("/reference")),
        *map(around, ("/command", "/battery")),
    )
    fields = {
        "centimetres": 100.0 * track["error"],
        "commanded_rates": resample(command.time, command.numbers("body_rates", 3), track.time),
        "thrust": resample(command.time, command.numbers("thrust"), track.time),
        "voltage": resample(battery.time, battery.numbers("voltage"), track.time, 2.0),
    }
    return Topic(track.time, {**track.fields, **fields})


class Charts:
    def __init__(self, gui: viser.GuiApi) -> None:
        self._nudge = 0.0  # s
        self._tables: list[Array] = []  # of each chart: time, then a row for each line
        self._plots = [
            _add_plot(gui, title, names, bool(dashed)) for title, _, dashed, names in _CHARTS
        ]

    def fill(self, samples: Topic) -> None:
        self._tables = []
        for plot, (_, field, dashed, _) in zip(self._plots, _CHARTS, strict=True):
            values = np.column_stack([samples[name] for name in (field, dashed) if name])
            even = np.arange(0, len(values), 1 + len(values) // _BINS)
            bins = _BINS // math.ceil(values.shape[1] / 2)
            rows = np.union1d(signals.envelope(values, bins), even)
            time, values = samples.time[rows], values[rows]
            known = np.isfinite(values).any(axis=1)
            plot.visible = bool(known.any())
            # An unknown value would spoil uPlot's scale, so two unseen lines without any set it.
            bounds = [
                np.interp(time, time[known], extreme.reduce(values[known], axis=1))
                for extreme in ((np.fmin, np.fmax) if plot.visible else ())
            ]
            self._tables.append(np.vstack([time, *map(_without_gaps, values.T), *bounds]))

    def mark(self, time: float) -> None:
        """Send the lines, with an upright one at `time`."""
        # A resized plot lays out its time axis only when the range changes, however little.
        self._nudge = 1e-6 - self._nudge
        for plot, table in zip(self._plots, self._tables, strict=False):
            if plot.visible:
                place = min(int(np.searchsorted(table[0], time)), table.shape[1] - 1)
                table = np.insert(table, place, table[:, place], axis=1)
                table[0, -1] += self._nudge
                playhead = np.where(np.arange(table.shape[1]) > place, 2.0, -1.0)
                plot.data = (*table, playhead)


def _without_gaps(line: Array) -> Array:
    """uPlot would draw straight across unknown values. This way the line leaves the plot there."""
    known = np.isfinite(line)
    between = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    return np.where(between & ~known, -100.0 * (1.0 + signals.peak(np.abs(line))), line)


def _add_plot(
    gui: viser.GuiApi, title: str, names: tuple[str, ...], dashed: bool
) -> viser.GuiUplotHandle:
    pens = colours.AXIS_COLOURS if len(names) == 3 else (colours.FLOWN,)
    lines: list[Any] = [
        {"label": name, "stroke": pen, "width": 1.4, "auto": False}
        for name, pen in zip(names, pens, strict=True)
    ]
    if dashed:
        lines += [
            line | {"label": f"{line['label']}*", "dash": (4, 4), "width": 1} for line in lines
        ]
    # The playhead is a step from below its scale to above it, so only its rise shows.
    playhead = {"label": "", "stroke": colours.HORIZON, "width": 2, "scale": "playhead"}
    lines += [{"width": 0}, {"width": 0}, playhead]
    series: Any = ({"label": "s"}, *(each | {"points": {"show": False}} for each in lines))
    cursor: Any = {"sync": {"key": "time"}, "y": False, "points": {"show": False}}
    return gui.add_uplot(
        tuple(np.zeros(0) for _ in series),
        series,
        scales={"x": {"time": False}, "playhead": {"range": (0.0, 1.0)}},
        axes=(
            {"size": 22, "gap": 2, "ticks": {"show": False}},
            {
                "label": title,
                "labelFont": "11px sans-serif",
                "labelSize": 16,
                "size": 44,
                "space": 20,
            },
        ),
        legend={"show": False},
        cursor=cursor,
        height=_HEIGHT,
        padding=(6, 12, 0, 0),
        visible=False,
    )
