"""Where the vehicle was and where it should have been, on one time base."""

import math

import numpy as np

from flightstack.analysis import signals
from flightstack.analysis.timeline import Step
from flightstack.arrays import Array
from flightstack.log import Topic
from flightstack.log.contents import resample

_STILL_TILT, _STILL_RATE = math.radians(10.0), 1.0  # rad, rad/s
_JUMP = 0.05  # m
_LEAD = 0.3  # s, shown before and after a manoeuvre
_REACH = 4.0  # s, the most that is shown on either side of its peak


def track_of(state: Topic, reference: Topic) -> Topic:
    """The state's fields, with `reference` (a position), `error` (m) and `tilt` (rad)."""
    position = state.numbers("position", 3)
    wanted = _positions_at(reference, state.time)
    unit = signals.quaternions(state)
    fields = {
        "position": position,
        "velocity": state.numbers("velocity", 3),
        "quaternion_wxyz": unit,
        "body_rates": state.numbers("body_rates", 3),
        "reference": wanted,
        "error": signals.norm(position - wanted),
        "tilt": 2.0 * np.arcsin(np.minimum(signals.norm(unit[:, 1:3]), 1.0)),
    }
    return Topic(state.time, fields)


def _positions_at(reference: Topic, time: Array) -> Array:
    """Interpolated, but held across a jump: a way that the velocity cannot explain."""
    points = reference.numbers("position", 3)
    wanted = resample(reference.time, points, time)
    speed = signals.norm(reference.numbers("velocity", 3))
    explained = _JUMP + 2.0 * np.maximum(speed[:-1], speed[1:]) * np.diff(reference.time)
    jumps = np.flatnonzero(signals.norm(np.diff(points, axis=0)) > explained)
    before = np.searchsorted(reference.time, time, side="right") - 1
    held = np.isin(before, jumps) & np.isfinite(wanted).all(axis=1)
    wanted[held] = points[before[held]]
    return wanted


def boldest_moment(track: Topic) -> tuple[float, float] | None:
    """The start and end of the manoeuvre with the largest tilt; None without any attitude."""
    tilt = track.numbers("tilt")
    if np.isfinite(tilt).sum() < 2:
        return None
    top = int(np.nanargmax(tilt))
    moving = (tilt > _STILL_TILT) | (signals.norm(track["body_rates"]) > _STILL_RATE)
    # The vehicle may come to rest upside down, and then the fall is what matters.
    top = int(np.argmax(tilt >= 0.95 * tilt[top]))
    runs = (
        run for run in signals.stretches(track.time, moving, _LEAD) if run.start <= top < run.stop
    )
    time = track.time[next(runs, slice(None))]
    start = max(time[0] - _LEAD, track.time[top] - _REACH, track.time[0])
    end = min(time[-1] + _LEAD, track.time[top] + _REACH, track.time[-1])
    return (float(start), float(end)) if end > start else None


def each_body(bodies: Topic) -> list[Topic]:
    """The messages of `/body`, apart by name."""
    names = bodies.text("name")
    return [bodies.select(names == name) for name in dict.fromkeys(names)]


def step_at(steps: list[Step], time: float) -> Step | None:
    return next((step for step in steps if step.start <= time < step.end), None)
