"""The vibration spectrum of the IMU."""

import math

import numpy as np
from matplotlib.figure import Figure

from flightstack.analysis import signals
from flightstack.analysis.flight import Flight
from flightstack.analysis.plots import style
from flightstack.arrays import Array

_SEGMENT = 256  # samples


def amplitude_density(time: Array, values: Array) -> tuple[Array, Array] | None:
    """Frequencies in Hz, and Welch's estimate of (n, k) values in their unit per √Hz.

    It is the median over the segments, so that one touchdown does not bury the vibration.
    """
    period = signals.usual_period(time)
    if len(time) < _SEGMENT or not period > 0.0:
        return None
    rows = np.arange(0, len(time) - _SEGMENT + 1, _SEGMENT // 2)[:, None] + np.arange(_SEGMENT)
    unbroken = np.diff(time[rows]).max(axis=1) < 5.0 * period
    rows = rows[unbroken & np.isfinite(values[rows]).all(axis=(1, 2))]
    if not len(rows):
        return None
    # Samples come unevenly, so each segment is read off an even grid.
    period = float(np.median(time[rows[:, -1]] - time[rows[:, 0]])) / (_SEGMENT - 1)
    even = time[rows[:, :1]] + period * np.arange(_SEGMENT)
    segments = np.stack([np.interp(even, time, column) for column in values.T], axis=-1)
    window = np.hanning(_SEGMENT)[:, None]
    spectra = np.fft.rfft(window * (segments - segments.mean(axis=1, keepdims=True)), axis=1)
    # The median of a periodogram of noise is ln 2 times its mean.
    power = np.median(np.abs(spectra) ** 2, axis=0) / math.log(2.0)
    density = np.sqrt(2.0 * period * power / (window * window).sum())
    return np.arange(1, _SEGMENT // 2) / (_SEGMENT * period), density[1:-1]


def spectrum_figure(flight: Flight) -> Figure | None:
    imu = flight.log["/imu"].between(*flight.span)
    figure = Figure((style.WIDTH, 2.9))
    for sensor, unit in (("gyro", "rad/s"), ("accelerometer", "m/s²")):
        spectrum = amplitude_density(imu.time, imu.numbers(sensor, 3))
        if spectrum is None or not (spectrum[1] > 1e-12).any():
            continue
        frequency, density = spectrum
        axes = style.place(figure, 0.85 + 4.6 * len(figure.axes), 0.3, 3.7, 2.1, yscale="log")
        for column, name, colour in zip(density.T, "xyz", style.AXIS_COLOURS, strict=True):
            axes.plot(frequency, np.where(column > 1e-12, column, math.nan), c=colour, label=name)
        style.whole_decades(axes)
        axes.set(title=sensor, xlabel="frequency (Hz)", ylabel=f"{unit} per √Hz")
        axes.set_xlim(0.0, frequency[-1])
    if not figure.axes:
        return None
    figure.axes[-1].legend(loc="center left", bbox_to_anchor=(1.0, 0.5))
    return figure
