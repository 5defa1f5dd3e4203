"""An animation of a flight."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from flightstack import colours
from flightstack.analysis import signals
from flightstack.analysis.flight import Flight
from flightstack.analysis.output import writing
from flightstack.analysis.plots import space, style, views
from flightstack.analysis.track import each_body, step_at
from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.formatting import number, printable, shortened
from flightstack.log import Topic, read_log
from flightstack.log.contents import resample
from flightstack.log.scene import vehicle_outline

FRAME_RATE = 25  # a GIF counts in hundredths of a second
FRAMES_MAX = 750  # Pillow holds them all in memory

_SUFFIXES = (".gif", ".webp")
_TRAIL = 1.5  # s
_HOLD = 800  # ms, on the last frame

_logger = logging.getLogger(__name__)


def write_replay(
    log: str | Path,
    path: str | Path,
    *,
    step: str | None = None,
    start: float = -math.inf,
    end: float = math.inf,
    speed: float = 1.0,
) -> None:
    """Animate the flight, or its first step of that name, between two times, as GIF or WebP."""
    path = Path(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"must end in {' or '.join(_SUFFIXES)}", path)
    if not 0.01 <= speed <= 1000.0:
        raise InputError(f"must be 0.01 to 1000, not {speed:g}", key="speed")
    flight = Flight(read_log(log, ("/truth", "/estimate", "/reference", "/body", "/event")))
    flight = flight.narrowed(step, start, end)
    if step is not None:
        flight = replace(flight, end=flight.chosen_steps[0].end)
    track = views.located(flight.track)
    if len(track) < 2:
        first, last = flight.log.span
        raise InputError(
            f"has no positions to replay there; it runs from {first:.1f} to {last:.1f} s", log
        )
    seconds = float(track.time[-1] - track.time[0])
    if seconds * FRAME_RATE / speed > FRAMES_MAX:
        speed = math.ceil(10.0 * seconds * FRAME_RATE / FRAMES_MAX) / 10.0
        _logger.warning(
            "playing at %g× to fit %d frames; choose a step or a time", speed, FRAMES_MAX
        )
    times = track.time[0] + np.arange(int(seconds * FRAME_RATE / speed) + 1) * speed / FRAME_RATE
    with writing(path), style.styled():
        path.parent.mkdir(parents=True, exist_ok=True)
        frames = _Scene(flight, track, speed).frames(times)
        durations = [1000 // FRAME_RATE] * (len(times) - 1) + [_HOLD]
        next(frames).save(
            path, save_all=True, append_images=frames, duration=durations, loop=0, lossless=True
        )


class _Scene:
    """A view in 3D and a flat one. Only what moves is drawn again for each frame."""

    def __init__(self, flight: Flight, track: Topic, speed: float) -> None:
        self._flight, self._track = flight, track
        self._figure = figure = Figure((8.8, 4.0), dpi=100)
        self._canvas = FigureCanvasAgg(figure)
        solid: Any = style.place(figure, 0.0, 0.15, 4.2, 3.8, projection="3d")
        longest = space.stage(solid, track, flight.scene)
        side = style.place(figure, 5.0, 0.5, 3.65, 3.0)
        self._plane = views.fuller_plane(track)
        # A vehicle drawn to scale would be a dot in a large room.
        self._size = max(flight.scene.radius, 0.08 * longest)
        views.draw_room(side, flight.scene, self._plane)
        floor = views.floor_of(flight.scene, self._plane)
        views.frame(side, track["position"] @ self._plane.T, self._size, floor)
        views.label_axes(side, self._plane)
        wanted = views.thinned(track["reference"])
        solid.plot(*wanted.T, "--", color=style.GREY, linewidth=0.8)
        side.plot(*(wanted @ self._plane.T).T, "--", color=style.GREY, linewidth=0.8)
        title = shortened(printable(flight.title), 28)
        figure.text(0.015, 0.94, f"{title}, at {speed:g}× speed", size=11, weight="bold")
        self._caption = figure.text(0.985, 0.94, "", ha="right", family="monospace", animated=True)
        # The trail, the arms and rear rotors, the front rotors and the thrust axis.
        pens = ((style.PURPLE, 1.8), (style.INK, 1.3), (style.RED, 1.3), (style.BLUE, 1.6))
        self._solid = [solid.plot([], [], [], c=c, lw=width, animated=True)[0] for c, width in pens]
        self._side = [side.plot([], [], c=c, lw=width, animated=True)[0] for c, width in pens]
        dot: dict[str, Any] = {
            "marker": "o",
            "linestyle": "",
            "color": colours.BODY,
            "animated": True,
        }
        self._solid += solid.plot([], [], [], **dot)
        self._side += side.plot([], [], **dot)

    def frames(self, times: Array) -> Iterator[Image.Image]:
        self._canvas.draw()
        background = self._canvas.copy_from_bbox(self._figure.bbox)
        track, palette, parts = self._track, _palette(), _quadrotor(self._size)
        bodies = each_body(self._flight.log["/body"])
        others = [resample(each.time, each.numbers("position", 3), times) for each in bodies]
        poses = zip(
            times.tolist(),
            np.reshape(others, (len(others), len(times), 3)).transpose(1, 0, 2),
            resample(track.time, track["position"], times, math.inf),
            signals.rotations(track, times),
            strict=True,
        )
        for time, dots, position, rotation in poses:
            trail = np.vstack([track.between(time - _TRAIL, time)["position"], position])
            shapes = [trail, *(position + part @ rotation.T for part in parts), dots]
            for points, solid, side in zip(shapes, self._solid, self._side, strict=True):
                solid.set_data_3d(*points.T)
                side.set_data(*(points @ self._plane.T).T)
            self._caption.set_text(self._words(time))
            self._canvas.restore_region(background)
            moving: list[Artist] = [*self._solid, *self._side, self._caption]
            for artist in moving:
                self._figure.draw_artist(artist)
            picture = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
            yield picture.quantize(palette=palette, dither=Image.Dither.NONE)

    def _words(self, time: float) -> str:
        track, step = self._track, step_at(self._flight.steps, time)
        row = min(int(np.searchsorted(track.time, time)), len(track) - 1)
        name = shortened(printable(step.title), 14) if step else ""
        speed = number(math.hypot(*track["velocity"][row]), 1)
        error = number(100.0 * track["error"][row], 1)
        return f"{name} {time:6.2f} s {speed:>4} m/s  error {error:>4} cm"


def _quadrotor(size: float) -> list[Array]:
    """The outline as lines in body axes, with NaN where the pen lifts."""
    lifted = (np.insert(part, 2, math.nan, axis=1) for part in vehicle_outline(size))
    return [part.reshape(-1, 3) for part in lifted]


def _palette() -> Image.Image:
    """Our colours, fading to white. With one palette the file holds only what changes."""
    ramps = {"black": 40, style.BLUE: 8, style.RED: 8, style.PURPLE: 8, style.ORANGE: 16}
    ramps[colours.BODY] = 4
    shades = np.vstack([np.linspace((1, 1, 1), to_rgb(name), n) for name, n in ramps.items()])
    palette = Image.new("P", (1, 1))
    palette.putpalette((255 * shades).round().astype(np.uint8).tobytes())
    return palette
