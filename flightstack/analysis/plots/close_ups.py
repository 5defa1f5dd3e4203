"""One figure for each aerobatic step: its path beside its errors, rates and thrust."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from flightstack.analysis import signals
from flightstack.analysis.flight import Flight
from flightstack.analysis.plots import histories, style, views
from flightstack.analysis.plots.panels import Panel, TimeAxis, Trace, by_axis, draw_stack
from flightstack.analysis.timeline import Step, alarms_of

SHOWN_MAX = 24

_BOLD_TILT = math.radians(60.0)
_SHORT = 15.0  # s; of a longer step, such as PX4's acro mode, each bold stretch is shown
_AROUND = 1.0  # s


def manoeuvres_of(flight: Flight) -> list[Step]:
    """The steps that are aerobatic by their kind or by their tilt, or that were asked for."""
    found = []
    for step in flight.chosen_steps:
        track = flight.track.between(step.start, step.end)
        bold = signals.stretches(track.time, track["tilt"] > _BOLD_TILT, 2.0 * _AROUND)
        if (
            step.is_aerobatic
            or flight.step is not None
            or (bold and step.end - step.start < _SHORT)
        ):
            found.append(step)
            continue
        for rows in bold:
            start, end = track.time[rows][[0, -1]].tolist()
            start, end = max(start - _AROUND, step.start), min(end + _AROUND, step.end)
            found.append(replace(step, start=start, end=end))
    return found


def worst(flight: Flight, manoeuvres: Sequence[Step]) -> list[Step]:
    """As many as a page can hold, the one with the largest error first."""

    def error(step: Step) -> float:
        return float(
            np.nan_to_num(signals.peak(flight.track.between(step.start, step.end)["error"]))
        )

    return sorted(manoeuvres, key=error, reverse=True)[:SHOWN_MAX]


def figure_of(flight: Flight, step: Step) -> Figure | None:
    track = flight.track.between(step.start, step.end)
    if len(track) < 2:
        return None
    figure = Figure((style.WIDTH, 4.3))
    if len(placed := views.located(track)) > 1:
        axes = style.place(figure, 0.7, 0.3, 3.0, 3.5)
        if views.fuller_plane(placed) is views.ABOVE:
            views.draw_above(axes, placed, flight.scene)
            views.frame(axes, placed["position"][:, :2], 0.7)
        else:
            views.draw_side(axes, placed, flight.scene)
    wanted = flight.log["/reference"].between(step.start, step.end)
    error = 100.0 * (track["position"] - track["reference"])
    rates = by_axis(track.time, track["body_rates"], histories.RATE_NAMES)
    rates += by_axis(wanted.time, wanted.numbers("body_rates", 3), dashed=True)
    tilt = Trace(track.time, np.degrees(track["tilt"]), "tilt")
    off = np.degrees(signals.attitude_error(track, wanted))
    axis = TimeAxis(step.start, step.end, alarms=alarms_of(flight.events))
    panels = [
        Panel("error (cm)", by_axis(track.time, error), least_range=1.0),
        Panel("attitude (°)", [tilt, Trace(track.time, off, "error", style.PURPLE)]),
        Panel("rates (rad/s)", rates, least_range=0.5),
        *histories.thrust(flight)[:1],
    ]
    if panels := [panel for panel in panels if panel.has_data(axis)]:
        draw_stack(figure, panels, axis, (4.6, 0.3, 4.0, 3.66 / len(panels) - 0.16))
    return figure
