"""The sketch of a `keyframes` step: curves through timed poses that never overshoot them."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.planning.paths import nearest_yaw
from flightstack.planning.profiles import AT_REST, Flowing, sample_times
from flightstack.planning.sketch import Mark
from flightstack.planning.steps import Keyframes
from flightstack.reference.flatness import FlatSegment, Tumble
from flightstack.reference.samples import Stance


def sketch(
    start: Stance, step: Keyframes, airframe: Airframe, flowing: Flowing, aim: Array
) -> tuple[FlatSegment, tuple[Mark, ...]]:
    """Where no frame gives a tilt, the path's own is taken. See `Approach` for the `aim`."""
    rows = [round(frame.time / CONTROL_PERIOD) for frame in step.frames]
    knots, time = [0.0, *(row * CONTROL_PERIOD for row in rows)], sample_times(rows[-1])
    places = np.vstack([start.position, *(frame.position for frame in step.frames)])
    position = _curve(knots, np.vstack([places[:-1], places[-1] + aim]), time, flowing)

    def angle(key: str, first: float) -> Array:
        given = list(zip(knots[1:], (getattr(frame, key) for frame in step.frames), strict=True))
        times = [0.0, *(at for at, value in given if value is not None)]
        values = np.radians([0.0, *(value for _, value in given if value is not None)])
        if key == "yaw_deg" and len(values) > 1:  # a heading has no memory of earlier turns
            values += nearest_yaw(values[1], first) - values[1]
        values[0] = first
        if times[-1] < knots[-1]:  # keep the last yaw; level out to the nearest whole turn
            last = values[-1] if key == "yaw_deg" else math.tau * round(values[-1] / math.tau)
            times, values = [*times, knots[-1]], np.append(values, last)
        return _curve(times, values[:, None], time, AT_REST)[:, 0]

    tumble = None
    angles = {"roll": angle("roll_deg", 0.0), "pitch": angle("pitch_deg", 0.0)}
    if any(frame.has_tilt for frame in step.frames):
        roll, pitch = (
            so3.exp_many(np.outer(*each)) for each in zip(angles.values(), np.eye(3), strict=False)
        )
        tumble = Tumble(pitch @ roll, np.ones(len(time)))
    marks = []
    for number, (frame, row) in enumerate(zip(step.frames, rows, strict=True), start=1):
        axes = (frame.has_tilt, frame.has_tilt, frame.yaw_deg is not None)
        remark = "".join(
            f" (it gives no {name}_deg, so {math.degrees(values[row]):.0f}° is interpolated)"
            for name, values in angles.items()
            if frame.has_tilt
            and getattr(frame, f"{name}_deg") is None
            and math.cos(values[row]) < 0.99
        )
        marks.append(Mark(f"frame {number}", row, places[number], axes, remark))
    points = np.column_stack([position, angle("yaw_deg", start.yaw)])
    return FlatSegment.through(points, airframe, tumble), tuple(marks)


def _curve(times: list[float], values: Array, wanted: Array, flowing: Flowing) -> Array:
    """Through the rows of `values`, with a continuous second derivative.

    A spline would swing far out between unevenly timed frames. The slopes here are those of the
    shape-preserving cubic, and each bend is the milder of that cubic's two at the frame.
    """
    from scipy.interpolate import BPoly, PchipInterpolator

    # A value a second beyond each end starts and stops it at rest, or at the nearest slope.
    slopes = np.diff(values, axis=0) / np.diff(times)[:, None]
    padded = [values[0] - flowing.entry * slopes[0], values, values[-1] + flowing.exit * slopes[-1]]
    cubic = PchipInterpolator([-1.0, *times, times[-1] + 1.0], np.vstack(padded))
    before, after = (cubic(np.add(times, side), 2) for side in (-1e-9, 1e-9))
    bends = np.where(before * after > 0.0, np.where(abs(before) < abs(after), before, after), 0.0)
    derivatives = np.stack([values, cubic(times, 1), bends], axis=1)
    return BPoly.from_derivatives(times, derivatives)(wanted)
