"""The sketch of a `keyframes` step: curves through timed poses that never overshoot them."""

import math
from dataclasses import replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.planning.paths import nearest_yaw
from flightstack.planning.sketches import SETTLE, through
from flightstack.planning.steps import Keyframes
from flightstack.reference.samples import Samples, Stance, periods, whole


def sketch(start: Stance, step: Keyframes, airframe: Airframe) -> Samples:
    """Where no frame gives a tilt, the path's own is taken."""
    end = step.frames[-1].time
    time = np.minimum(np.arange(periods(end + SETTLE) + 1.0) * CONTROL_PERIOD, end)
    places = np.vstack([start.position, *(frame.position for frame in step.frames)])
    position = _curve([0.0, *(frame.time for frame in step.frames)], places, time)

    def angle(key: str, first: float) -> Array:
        given = [(frame.time, getattr(frame, key)) for frame in step.frames]
        times = [0.0, *(at for at, value in given if value is not None)]
        values = np.radians([0.0, *(value for _, value in given if value is not None)])
        if key == "yaw_deg" and len(values) > 1:  # a heading has no memory of earlier turns
            values += nearest_yaw(values[1], first) - values[1]
        values[0] = first
        if times[-1] < end:  # keep the last yaw; level out to the nearest whole turn
            last = values[-1] if key == "yaw_deg" else math.tau * round(values[-1] / math.tau)
            times, values = [*times, end], np.append(values, last)
        return _curve(times, values[:, None], time)[:, 0]

    yaw = angle("yaw_deg", start.yaw)
    flat = whole(through(np.column_stack([position, yaw]), airframe))
    if not any(frame.has_tilt for frame in step.frames):
        return flat
    angles = yaw, angle("pitch_deg", 0.0), angle("roll_deg", 0.0)
    rotation = np.array(list(map(so3.from_yaw_pitch_roll, *angles)))
    rates = np.vstack([so3.log_many(rotation[:-1].mT @ rotation[1:]) / CONTROL_PERIOD, np.zeros(3)])
    hover = np.full((len(time), 4), airframe.weight / 4.0)
    return replace(flat, rotation=rotation, body_rates=rates, motor_forces=hover)


def _curve(times: list[float], values: Array, wanted: Array) -> Array:
    """From rest to rest through the rows of `values`, with a continuous second derivative.

    A spline would swing far out between unevenly timed frames. The slopes here are those of the
    shape-preserving cubic, and each bend is the milder of that cubic's two at the frame.
    """
    from scipy.interpolate import BPoly, PchipInterpolator

    # The repeated end values start and stop it at rest.
    padded = np.vstack([values[0], values, values[-1]])
    cubic = PchipInterpolator([-1.0, *times, times[-1] + 1.0], padded)
    before, after = (cubic(np.add(times, side), 2) for side in (-1e-9, 1e-9))
    bends = np.where(before * after > 0.0, np.where(abs(before) < abs(after), before, after), 0.0)
    derivatives = np.stack([values, cubic(times, 1), bends], axis=1)
    return BPoly.from_derivatives(times, derivatives)(wanted)
