"""Findings about the sensors and the filter."""

import math
from collections.abc import Iterator

import numpy as np

from flightstack.analysis import signals
from flightstack.analysis.findings.finding import Finding, duration, episodes
from flightstack.analysis.flight import Flight
from flightstack.analysis.flight_configuration import setting
from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY

NIS_MEAN = 6.0  # of a consistent filter: a pose has six degrees of freedom

_GYRO_RANGE, _ACCELEROMETER_RANGE = 34.9, 156.9  # rad/s, m/s²: where the log names none
_MOCAP_LATENCY_MAX = 0.05  # s
_VIBRATION_MAX = 6.0  # m/s², RMS at hover thrust; a sound vehicle has about half
_NIS_CAP = 30.0  # so that one outlier does not make a mean
_NIS_POSES = 50
_OUTLIERS = 3  # poses rejected close together, below which it is the gate at its usual work
_REJECTION_TIME = 1.0  # s
_RAGGED_END = 0.6  # s: streams stop a little apart, and a cut takes the late ones first


def usual_nis(nis: Array) -> Array:
    """The moving mean, as the report judges and draws it."""
    return signals.moving_mean(np.minimum(nis, _NIS_CAP), _NIS_POSES)


def _gaps(flight: Flight) -> Iterator[Finding]:
    start, end = flight.span
    sensors = (
        ("/mocap", "mocap gap", "mocap pose", 0.045),
        ("/imu", "IMU gap", "IMU sample", 0.03),
    )
    for topic, kind, subject, least in sensors:
        time = flight.log[topic].time
        usual = signals.usual_period(time)
        if flight.is_px4:
            least = 0.1  # PX4's logger skips samples that the autopilot did get
        pauses = np.diff(time, append=end)
        for row in np.flatnonzero((pauses > max(least, 3.5 * usual)) & (time + pauses > start)):
            last, pause = row == len(time) - 1, float(pauses[row])
            if not last or pause > _RAGGED_END:
                text = f"No {subject} for {duration(pause)}{', to the end of the log' * int(last)}."
                yield Finding(float(time[row]), "warning", kind, text, pause, pause)


def _latency(flight: Flight) -> Iterator[Finding]:
    poses = flight.log["/mocap"]
    latency = poses.numbers("arrival") - poses.time
    for each in episodes(poses.time, latency, latency > _MOCAP_LATENCY_MAX):
        text = f"{each.count('mocap pose')} arrived up to {duration(each.worst)} late."
        yield each.warning("late mocap", text)


def _clipping(flight: Flight) -> Iterator[Finding]:
    imu = flight.log["/imu"]
    sensors = (("gyro", _GYRO_RANGE, "rad/s"), ("accelerometer", _ACCELEROMETER_RANGE, "m/s²"))
    for sensor, usual, unit in sensors:
        limit = setting(flight.log.airframe, f"{sensor}_range")
        limit = limit if limit > 0.0 else usual
        largest = np.fmax.reduce(np.abs(imu.numbers(sensor, 3)), axis=1)
        for each in episodes(imu.time, largest, largest >= 0.98 * limit):
            text = f"The {sensor} clipped at {limit:g} {unit} in {each.count('sample')}."
            yield each.warning("clipping", text, by_length=True)


def _vibration(flight: Flight) -> Iterator[Finding]:
    imu = flight.log["/imu"]
    steps = np.abs(np.diff(imu.numbers("accelerometer", 3), axis=0))
    # The cap keeps one knock from counting; white noise steps by 2/√π of its RMS on average.
    means = [signals.moving_mean(np.minimum(axis, 5.0 * _VIBRATION_MAX), 250) for axis in steps.T]
    level = 0.5 * math.sqrt(math.pi) * np.fmax.reduce(means)
    # Vibration grows with the thrust, and that is no fault.
    load = signals.moving_mean(imu.numbers("accelerometer", 3)[1:, 2], 250) / GRAVITY
    for each in episodes(imu.time[1:], level, level > _VIBRATION_MAX * np.fmax(load, 1.0), 2.0):
        text = (
            f"Strong vibration{each.lasting}, up to {each.worst:.1f} m/s² RMS. "
            "Check the propellers and the autopilot's mounting."
        )
        yield each.warning("vibration", text)


def _filter(flight: Flight) -> Iterator[Finding]:
    innovations = flight.log["/innovation"]
    time, nis = innovations.time, innovations.numbers("nis")
    rejected = innovations.numbers("accepted") == 0.0
    for each in episodes(time, nis, rejected):
        if len(each.rows) >= _OUTLIERS:
            text = f"The filter rejected {each.count('mocap pose')}."
            yield each.warning("rejected pose", text, by_length=True)
    fused = np.where(rejected, math.nan, nis)
    for each in episodes(
        time, signals.moving_mean(fused, _NIS_POSES), usual_nis(fused) > 2.5 * NIS_MEAN
    ):
        text = (
            f"The filter was inconsistent{each.lasting}: the mean NIS reached {each.worst:.0f}, "
            f"where {NIS_MEAN:.0f} is right. Check the marker offset, the mocap latency and the "
            "estimator's noise settings."
        )
        yield each.warning("inconsistent filter", text)


def _test_ratios(flight: Flight) -> Iterator[Finding]:
    """PX4's filter rejects a measurement whose test ratio exceeds 1."""
    ratios = flight.log["/test_ratio"]
    for name, ratio in ratios.fields.items():
        for each in episodes(ratios.time, ratio, ratio > 1.0, 2.0):
            text = (
                f"PX4's primary filter rejected its {name} measurements{each.lasting}: the test "
                f"ratio reached {each.worst:.2f}, where 1 is the limit."
            )
            lasting = (
                each.seconds >= _REJECTION_TIME and flight.is_armed(ratios.time[each.rows]).any()
            )
            yield (each.alarm if lasting else each.warning)("rejected measurement", text)


CHECKS = (_gaps, _latency, _clipping, _vibration, _filter, _test_ratios)
