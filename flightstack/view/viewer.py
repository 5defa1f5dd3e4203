"""The viewer: a page on this computer with the flight in 3D, its plots and their controls."""

import io
import math
from contextlib import redirect_stdout
from html import escape
from time import monotonic, sleep
from typing import Any

import numpy as np
import viser

from flightstack import colours
from flightstack.analysis.track import step_at
from flightstack.arrays import Array
from flightstack.formatting import number, printable, shortened
from flightstack.log.scene import look_up
from flightstack.view.charts import Charts, samples_of
from flightstack.view.recording import Recording
from flightstack.view.stage import Stage

HOST, PORT = "127.0.0.1", 8080  # or the next port that is free

_FRAME, _CHART_PERIOD = 1.0 / 30.0, 0.15  # s
_LIVE_SPAN = 15.0  # s, that the plots show of a flight in progress
_SPEEDS = {"0.1×": 0.1, "0.25×": 0.25, "1×": 1.0, "4×": 4.0}
_WHOLE = "whole flight"
_AROUND_STEP = 0.3  # s
_EVENTS_SHOWN = 3


class _PrivateServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Refuses: it would open a tunnel to viser's public relay."""


class Viewer:
    """The widgets hold its state. `advance` reads them, so all drawing is done in one thread."""

    def __init__(self, port: int = PORT) -> None:
        with redirect_stdout(io.StringIO()):  # its banner
            self.server = server = _PrivateServer(HOST, port, verbose=False)
        gui: Any = server.gui  # to mypy, the values of its widgets look read-only
        gui.configure_theme(show_logo=False, show_share_button=False)
        gui.main_panel.dock_right()
        gui.main_panel.set_width(560)
        self.caption = gui.add_html("")
        self.time = gui.add_slider("Time (s)", 0.0, 1.0, 0.01, 0.0, marks=())
        self.range = gui.add_multi_slider("Range (s)", 0.0, 1.0, 0.01, (0.0, 1.0), marks=())
        self.step = gui.add_dropdown("Step", (_WHOLE,))
        self.playing = gui.add_checkbox("Play", True)
        self.speed = gui.add_dropdown("Speed", tuple(_SPEEDS), initial_value="1×")
        self.live = gui.add_checkbox("Live", False, hint="Show the newest instant", visible=False)
        self.follow = gui.add_checkbox("Follow", False, hint="The camera moves with the vehicle")
        keys = zip(("x, roll", "y, pitch", "z, yaw"), colours.AXIS_COLOURS, strict=True)
        legend = " · ".join(f'<b style="color:{colour}">{name}</b>' for name, colour in keys)
        gui.add_html(_small(f"{legend} · dashed: wanted · drag to zoom, double-click to undo"))
        self.charts, self.stage = Charts(gui), Stage(server.scene)
        self._recording = Recording(None, None)
        self._clock, self._charted_at = monotonic(), -math.inf
        self._time = 0.0  # the playhead, finer than its slider
        self._written = (self.time.value, self.range.value, self.step.value)  # to tell users' moves
        self._whole = True  # the range is all there is, and grows with it
        self._drawn: tuple[object, ...] = ()
        self._filled: tuple[object, ...] = ()
        self._marked: tuple[object, ...] = ()
        self._box: tuple[Array, Array] | None = None

    @property
    def address(self) -> str:
        return f"http://{HOST}:{self.server.get_port()}"

    @property
    def is_watched(self) -> bool:
        return bool(self.server.get_clients())

    def show(self, recording: Recording, *, live: bool = False) -> None:
        self._recording = recording
        self.live.value = self.live.visible = live
        name = printable(str(look_up(recording.mission, "name") or "flightstack"))
        self.server.gui.set_panel_label(shortened(name, 40))

    def advance(self) -> None:
        """Wait for the next frame, and draw it."""
        sleep(max(self._clock + _FRAME - monotonic(), 0.0))
        before, self._clock = self._clock, monotonic()
        recording = self._recording
        if not recording.end > recording.start:
            return
        with self.server.atomic():
            self._draw_room()
            if self._drawn and not self.is_watched:
                return
            start, end = self._steer(min(self._clock - before, 0.2) if self._drawn else 0.0)
            if self._drawn != (drawn := (self._time, recording.end, self.follow.value)):
                self._drawn = drawn
                self._look_at(self.stage.draw_instant(recording, self._time))
            if self._clock >= self._charted_at + _CHART_PERIOD:
                self._chart(start, end)

    def _steer(self, seconds: float) -> tuple[float, float]:
        """Obey the controls and move the playhead. Returns the range that is plotted."""
        first, last = self._recording.start, self._recording.end
        steps = {printable(step.title): step for step in self._recording.steps}
        time, (start, end), chosen = controls = self.time.value, self.range.value, self.step.value
        scrubbed, ranged, stepped = (a != b for a, b in zip(controls, self._written, strict=True))
        if scrubbed:
            self._time = time
            if self.playing.value:
                # A value of ours may have crossed the user's, and only a changed one is sent.
                self.playing.value, self.time.value = False, time + 1e-4
        if ranged:
            self._whole = start <= first + 0.01 and end >= last - 0.01
        if stepped:
            self._whole = chosen not in steps
            if step := steps.get(chosen):
                start, end = step.start - _AROUND_STEP, step.end + _AROUND_STEP
                self._time = start
        if scrubbed or ranged or stepped:
            self.live.value = False
        if self.live.value:
            start, end, self._time = last - _LIVE_SPAN, last, last
        elif self._whole:
            start, end = first, last
        start, end = min(max(start, first), last), max(min(end, last), first)
        if self.playing.value and not self.live.value:
            growing = self._whole and self._drawn[1:2] != (last,)
            looping = self._time >= end and not growing
            self._time = start if looping else self._time + seconds * _SPEEDS[self.speed.value]
        self._time = min(max(self._time, start), end)
        self.step.options = (_WHOLE, *steps)
        self.range.min, self.range.max = round(first, 2), round(last, 2)
        self.time.min, self.time.max = shown = round(start, 2), round(end, 2)
        if self.range.value == controls[1]:  # else the user has just moved it
            self.range.value = shown
        if scrubbed or self.time.value == time:
            self.time.value = round(self._time, 2)
        self._written = (round(self._time, 2), shown, chosen)
        return start, end

    def _chart(self, start: float, end: float) -> None:
        if self._filled != (start, end):
            self._filled, self._marked = (start, end), ()
            samples = samples_of(self._recording, start, end)
            self.charts.fill(samples)
            self.stage.draw_path(samples)
        if self._marked != (marked := (self._time, int(self._clock))):  # at least once a second
            self._marked = marked
            self.charts.mark(self._time)
            self.caption.content = self._words()
        # A long range takes long to fill, and must leave time for the scene.
        self._charted_at = monotonic() + 3.0 * (monotonic() - self._clock)

    def _words(self) -> str:
        recording, time = self._recording, self._time
        step = step_at(recording.steps, min(time, recording.end - 1e-6))  # Live is at the end
        now = samples_of(recording, time - 0.5, time)
        facts = [f"<b>{escape(printable(step.title))}</b>"] if step else []
        if len(now):
            x, y, z = (number(each, 2) for each in now["position"][-1])
            facts += [
                f"({x}, {y}, {z}) m",
                f"{number(math.hypot(*now['velocity'][-1]), 1)} m/s",
                f"error {number(now['centimetres'][-1], 1)} cm",
            ]
        told = [each for each in recording.events if each.time <= time and each.kind != "step"]
        lines = [escape(shortened(each.line, 85)) for each in told[-_EVENTS_SHOWN:]]
        lines += [""] * (_EVENTS_SHOWN - len(lines))
        return _small("".join(f"{line}<br>" for line in (" · ".join(facts), *lines)))

    def _draw_room(self) -> None:
        recording = self._recording
        if self._box is None:
            path = recording.between(recording.state_topic, -math.inf, math.inf)
            points = path.numbers("position", 3)
            points = points[np.isfinite(points).all(axis=1)].clip(-1e6, 1e6)
            points = points if len(points) else np.zeros((1, 3))
            around = (points.min(axis=0) - (2.0, 2.0, 0.0), points.max(axis=0) + 2.0)
            lower, upper = self._box = recording.scene.arena or around
            camera, middle = self.server.initial_camera, 0.5 * (lower + upper)
            reach = float(np.linalg.norm(upper - lower))
            camera.look_at = middle - (0.0, 0.0, 0.15 * (upper[2] - lower[2]))
            camera.position = middle + reach * np.array([0.33, -0.77, 0.3])
            camera.far = 100.0 * reach
        self.stage.draw_room(recording.scene, *self._box)

    def _look_at(self, position: Array | None) -> None:
        if self.follow.value and position is not None:
            for client in self.server.get_clients().values():
                camera = client.camera  # which keeps its direction as it is moved
                camera.position = camera.position + position - camera.look_at


def _small(html: str) -> str:
    return f'<div style="padding:0 .8em .5em;font-size:12px;white-space:nowrap">{html}</div>'
