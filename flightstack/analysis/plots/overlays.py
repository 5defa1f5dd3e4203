"""Several flights in one set of figures."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flightstack.analysis import signals
from flightstack.analysis.comparison import Comparison
from flightstack.analysis.flight import Flight
from flightstack.analysis.plots import style, views
from flightstack.analysis.plots.catalogue import Plate
from flightstack.analysis.plots.histories import RATE_NAMES
from flightstack.analysis.plots.panels import Panel, TimeAxis, Trace, stack
from flightstack.arrays import Array
from flightstack.log import Topic

Signal = Callable[[Flight], tuple[Array, Array]]


def plates_of(comparison: Comparison) -> Iterator[Plate]:
    def panel(label: str, signal: Signal, *, logarithmic: bool = False) -> Panel:
        traces = [
            Trace(*comparison.aligned(place, *signal(flight)), name, colour)
            for place, (flight, name, colour) in enumerate(_dressed(comparison))
        ]
        return Panel(label, traces, logarithmic=logarithmic, least_range=0.1)

    position = [panel(f"{name} (m)", _tracked("position", axis)) for axis, name in enumerate("xyz")]
    errors = [panel("position error (cm)", _error), panel("attitude error (°)", _attitude_error)]
    rates = [
        panel(f"{name} rate (rad/s)", _tracked("body_rates", axis))
        for axis, name in enumerate(RATE_NAMES)
    ]
    thrust = panel("thrust sent (N)", _logged("/command", "thrust"))
    effort = [
        thrust,
        panel("throttle (%)", _logged("/throttle", "throttle", 100.0)),
        panel("battery (V)", _logged("/battery", "voltage")),
        panel("solve time (ms)", _logged("/solver", "seconds", 1e3), logarithmic=True),
    ]
    end = max((float(trace.time[-1]) for trace in errors[0].traces if len(trace.time)), default=0.0)
    whole = TimeAxis(0.0, end, comparison.steps, label="time, aligned by step (s)")
    yield Plate(
        "tracking", "Tracking errors", "Against each flight's own reference.", stack(errors, whole)
    )
    yield Plate("path", "Paths", "With each flight's reference dashed.", _paths(comparison))
    yield Plate("motion", "Position", "In world axes.", stack(position, whole))
    yield Plate("rates", "Body rates", "Positive pitch is nose down.", stack(rates, whole))
    yield Plate(
        "effort", "Effort", "Of the motors, the battery and the solver.", stack(effort, whole)
    )
    first = comparison.flights[0]
    moment = first.track.between(*first.moment).time if first.moment else np.empty(0)
    moment = comparison.aligned(0, moment, moment)[0]
    if len(moment) > 1:
        close = replace(whole, start=moment[0], end=moment[-1])
        caption = "The first flight's boldest manoeuvre."
        yield Plate("response", "Close up", caption, stack([*errors, *rates, thrust], close))


def _dressed(comparison: Comparison) -> Iterator[tuple[Flight, str, str]]:
    # Logs of one series differ at the end of their names.
    names = (name if len(name) <= 14 else f"…{name[-13:]}" for name in comparison.labels)
    return zip(comparison.flights, names, cycle(style.LOG_COLOURS), strict=False)


def _tracked(field: str, axis: int) -> Signal:
    return lambda flight: (flight.track.time, flight.track[field][:, axis])


def _logged(topic: str, field: str, scale: float = 1.0) -> Signal:
    return lambda flight: (flight.log[topic].time, scale * flight.log[topic].numbers(field))


def _error(flight: Flight) -> tuple[Array, Array]:
    return flight.track.time, 100.0 * flight.track["error"]


def _attitude_error(flight: Flight) -> tuple[Array, Array]:
    angle = signals.attitude_error(flight.track, flight.log["/reference"])
    return flight.track.time, np.degrees(angle)


def _paths(comparison: Comparison) -> Figure | None:
    shown: list[tuple[Topic, str, str]] = [
        (track, name, colour)
        for flight, name, colour in _dressed(comparison)
        if len(track := views.located(flight.track)) > 1
    ]
    if not shown:
        return None
    figure = Figure((style.WIDTH, 4.2))
    side, scene = views.side_plane(shown[0][0]), comparison.flights[0].scene
    for left, title, plane in ((0.85, "from the side", side), (5.05, "from above", views.ABOVE)):
        axes = style.place(figure, left, 0.3, 3.4, 3.4)
        views.draw_room(axes, scene, plane)
        for track, _, colour in shown:
            axes.plot(*views.thinned(track["position"] @ plane.T).T, color=colour)
            axes.plot(*views.thinned(track["reference"] @ plane.T).T, "--", color=colour, lw=0.6)
        points = np.vstack([track["position"] for track, *_ in shown]) @ plane.T
        views.frame(axes, points, 0.05, views.floor_of(scene, plane))
        views.label_axes(axes, plane)
        axes.set_title(title)
    lines = [Line2D([], [], color=colour) for *_, colour in shown]
    names = [f" {name}" for _, name, _ in shown]
    axes.legend(lines, names, loc="center left", bbox_to_anchor=(1.0, 0.5))
    return figure
