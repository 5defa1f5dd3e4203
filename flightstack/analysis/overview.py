"""One picture of a flight."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from flightstack.analysis import signals
from flightstack.analysis.flight_configuration import setting
from flightstack.analysis.output import writing
from flightstack.analysis.plots import style, views
from flightstack.analysis.plots.panels import Panel, TimeAxis, Trace, draw_stack
from flightstack.analysis.timeline import Event, alarms_of, events_of, live_steps, phases_of
from flightstack.analysis.track import boldest_moment, track_of
from flightstack.formatting import printable, shortened
from flightstack.log import Log, Topic
from flightstack.log.contents import join
from flightstack.log.reader import LogScan, Window
from flightstack.log.scene import Scene

_TOPICS = ("/truth", "/estimate", "/reference", "/solver", "/event")
_ROWS_MAX = 30_000  # of a topic, beyond which it is thinned


def draw_overview(log: str | Path, picture: str | Path) -> None:
    """Save the path, the error, the rates and the solve times as `picture` (PNG, PDF or SVG).

    The log is read once, in constant memory.
    """
    with writing(picture), style.styled():
        overview_figure(log).savefig(picture, dpi=110)


def overview_figure(log: str | Path | Log) -> Figure:
    if isinstance(log, Log):
        windows: Iterable[Window] = [(log.span[0], math.inf, log.topics)]
    else:
        scan = LogScan(log, _TOPICS)
        log, windows = scan.log, scan.windows()
    track = solves = boldest = recent = Topic()
    events: list[Event] = []
    thinned = False
    for start, end, window in windows:
        state = window.get("/truth") or window.get("/estimate", Topic())
        part = track_of(state, window.get("/reference", Topic())).between(start, end)
        track = join([track, part])
        solved = window.get("/solver", Topic()).between(start, end)
        solves = join([solves, solved])
        if max(len(track), len(solves)) > _ROWS_MAX:
            track, solves, thinned = _thinned(track), _thinned(solves), True
        events += events_of(window.get("/event", Topic()).between(start, end))
        # The close-up needs every sample, and a manoeuvre may straddle two windows.
        recent = join([recent.between(start - 10.0, start), part])
        moment = boldest_moment(recent)
        if moment is not None and _boldness(recent) >= _boldness(boldest):
            longer = recent.between(*moment)
            if _boldness(recent) > _boldness(boldest) or len(longer) > len(boldest):
                boldest = longer
    if thinned:
        track, solves = _thinned(track), _thinned(solves)
    return _figure(log, track, boldest, solves, events, thinned)


def _boldness(track: Topic) -> float:
    return float(np.fmax(signals.peak(track.numbers("tilt")), -1.0))


def _thinned(whole: Topic) -> Topic:
    if not len(whole):
        return whole
    shown = {"position": 3, "error": None, "body_rates": 3, "seconds": None}
    values = np.column_stack([whole.numbers(name, width) for name, width in shown.items()])
    edges = np.searchsorted(whole.time, np.linspace(whole.time[0], whole.time[-1], 101)[1:-1])
    pieces = np.split(np.arange(len(whole)), edges)  # of equal time, so the past is not worn away
    return whole.select(np.concatenate([p[signals.envelope(values[p], 10)] for p in pieces]))


def _figure(
    log: Log, track: Topic, boldest: Topic, solves: Topic, events: list[Event], thinned: bool
) -> Figure:
    figure, scene = Figure((12.0, 7.0)), Scene.of(log.mission, log.rig, live_steps(events))
    outcome = next((each.name for each in reversed(events) if each.kind == "outcome"), "incomplete")
    name = shortened(str((log.mission or {}).get("name", log.path.stem)), 80)
    figure.text(0.015, 0.965, printable(f"{name}: {outcome}"), size=13, weight="bold", va="center")
    if len(boldest := views.located(boldest)):
        side = style.place(figure, 0.75, 0.8, 3.4, 2.9)
        views.draw_side(side, boldest, scene)
        side.set_title(f"from the side, {boldest.time[0]:.1f} to {boldest.time[-1]:.1f} s")
    if len(placed := views.located(track)):
        above = style.place(figure, 0.75, 4.5, 2.0, 2.0)
        views.draw_above(above, placed, scene, dots=thinned)
        above.set_title("from above")
        above.legend(loc="center left", bbox_to_anchor=(1.0, 0.5))

    def columns(field: str, names: tuple[str, ...]) -> list[Trace]:
        rows = zip(track.numbers(field, 3).T, names, style.AXIS_COLOURS, strict=True)
        return [Trace(track.time, *row, thinned=True) for row in rows]

    error = Trace(track.time, 100.0 * track.numbers("error"), colour=style.INK, thinned=True)
    milliseconds, label = 1e3 * solves.numbers("seconds"), "extremes" if thinned else ""
    seconds = Trace(solves.time, milliseconds, label, kind="dots", thinned=True)
    budget = (1e3 * setting(log.rig, "control.solve_budget"), "budget")
    panels = [
        Panel("position (m)", columns("position", ("x", "y", "z"))),
        Panel("error (cm)", [error], least_range=1.0),
        Panel("rates (rad/s)", columns("body_rates", ("roll", "pitch", "yaw")), least_range=0.5),
        Panel("solve (ms)", [seconds], [budget], logarithmic=True),
    ]
    start, end = Log(log.path, {"track": track, "solves": solves}).span
    axis = TimeAxis(start, end, phases_of(events, end), alarms_of(events))
    if panels := [panel for panel in panels if panel.has_data(axis)]:
        draw_stack(figure, panels, axis, (5.2, 0.8, 5.8, 5.86 / len(panels) - 0.16))
    else:
        figure.text(0.5, 0.5, "The log holds no flight.", ha="center")
    return figure
