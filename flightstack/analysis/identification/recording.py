"""The part of a log that identification may use: what a real flight records, in free flight."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline

from flightstack.analysis import signals
from flightstack.analysis.flight_configuration import arena, setting
from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.schema import validate
from flightstack.errors import InputError
from flightstack.log import Log, Topic
from flightstack.log.contents import resample

TOPICS = ("/command", "/throttle", "/imu", "/estimate", "/battery", "/mocap")
STEP = 0.0025  # s, of the time grid

_LENGTH_MAX = 60.0  # s; of a longer flight, the liveliest stretch is used
_LENGTH_MIN = 1.0  # s
_RUN_IN = 1.0  # s, that the model gets to forget its initial state, or a pause in the commands
_FADE = 0.5  # s, over which the weight of a usable stretch rises and falls
_CLEARANCE = 3.0  # airframe radii above the take-off point: out of ground effect
_CLEARANCE_MAX = 0.9  # m, so that a large vehicle need not fly higher than a room allows
_SILENCE_MAX = 0.05  # s, without a command or an IMU sample
_POSE_GAP_MAX = 0.1  # s
_FORCE_CUTOFF = 40.0  # Hz, above the frequencies that are fitted
_SLOW, _LIVELY_RATE, _LIVELY_FORCE = 1.0, 0.2, 2.5  # Hz; rad/s and m/s², RMS below that
_LATENESS_MAX = 0.2  # s, from a command to the voltage that shows it


@dataclass(frozen=True)
class Recording:
    airframe: Airframe  # as believed in flight
    delay: float  # s, likewise
    command_time: Array  # s, when each was sent
    commands: Array  # (m, 4): throttle, and body rates in rad/s
    sag: float  # V, that the battery loses at hover; it grows with the thrust to the power 1.5
    # On the grid:
    time: Array
    taper: Array  # 1 in free flight, fading to 0 where the data cannot be used
    open_voltage: Array  # V
    measured: Array  # (n, 6), body: specific force in m/s², and the gyro in rad/s
    attitude: Array
    velocity: Array  # m/s, body

    @property
    def seconds(self) -> float:
        return np.count_nonzero(self.taper) * STEP

    @property
    def is_lively(self) -> bool:
        """Whether it moves by more than the controller's answer to noise, which misleads a fit."""
        slow = low_pass(self.measured, _SLOW)[self.taper > 0.5 * self.taper.max()]
        turning = math.hypot(*slow[:, 3:5].std(axis=0))
        return bool(turning > _LIVELY_RATE or slow[:, 2].std() > _LIVELY_FORCE)

    @cached_property
    def usual_throttle(self) -> float:
        """Around which the flight took place, and at which the thrust gain is stated."""
        throttle = np.interp(self.time, self.command_time, self.commands[:, 0])
        return max(float(np.average(throttle, weights=self.taper)), 1e-3)

    @property
    def autopilot_gains(self) -> Array:
        return autopilot_gains(self.airframe)

    def commands_in_force(self, delay: float) -> Array:
        """As means over each step of the grid, which is smooth in `delay`."""
        edges = np.append(self.time, self.time[-1] + STEP) - 0.5 * STEP - delay
        areas = self.commands[:-1] * np.diff(self.command_time)[:, None]
        integrals = np.cumsum(np.vstack([np.zeros(4), areas]), axis=0)
        at_edges = [np.interp(edges, self.command_time, each) for each in integrals.T]
        return np.diff(at_edges).T / STEP


def autopilot_gains(airframe: Airframe) -> Array:
    """Each motor's throttle per rad/s of error about each axis, as the autopilot is set up."""
    authority = np.array(airframe.levers) * airframe.thrust_max * airframe.hover_slope
    return np.multiply(airframe.rate_loop.gain, airframe.inertia) / authority


def recording_of(log: Log) -> Recording:
    if log.format_version is None and log.topics:
        cause = "is PX4's own log; identification needs the flightstack log (.mcap) of the flight"
        raise InputError(cause, log.path)
    for topic in ("/command", "/imu", "/estimate"):
        if len(log[topic]) < 2 or log.airframe is None:
            raise InputError(f"holds no flight to identify: it has no {topic}", log.path)
    airframe = validate(Airframe, log.airframe, log.path, "airframe")
    commands, imu, estimate = _commands(log, airframe), log["/imu"], _sound(log["/estimate"])
    usable = _usable(log, estimate, commands, airframe)
    if usable.any():
        usable &= _liveliest(estimate, usable)
        first, last = estimate.time[usable][[0, -1]]
        time = np.arange(first - _RUN_IN, last + STEP, STEP)
        taper = _taper(np.interp(time, estimate.time, usable, 0.0, 0.0) == 1.0)
    if not usable.any() or taper.sum() * STEP < _LENGTH_MIN:
        raise InputError(
            f"is too gentle to tell anything: it holds less than {_LENGTH_MIN:g} s of free flight; "
            "fly the mission 'identify'",
            log.path,
        )
    commands = commands.between(time[0] - 1.0, time[-1] + 1.0)
    estimate = estimate.between(time[0] - 1.0, time[-1] + 1.0)
    attitude, velocity, force = _motion(estimate, time)
    # The rate loop acts on the gyro as it is, so its bias stays in.
    gyro = np.nan_to_num(resample(imu.time, imu.numbers("gyro", 3), time))
    load = np.interp(time, commands.time, commands["throttle"])
    load *= (taper @ force[:, 2] / GRAVITY) / max(taper @ load, 1e-9)
    open_voltage, sag = _battery(log["/battery"], time, taper, load, airframe)
    delay = setting(log.rig, "control.delay")
    return Recording(
        airframe=airframe,
        delay=min(delay, 0.2) if math.isfinite(delay) else 0.02,
        command_time=commands.time,
        commands=np.column_stack([commands["throttle"], commands["body_rates"]]),
        sag=sag,
        time=time,
        taper=taper,
        open_voltage=open_voltage,
        measured=np.hstack([force, gyro]),
        attitude=attitude,
        velocity=velocity,
    )


def _sound(estimate: Topic) -> Topic:
    """The rows that are finite and later than all before them."""
    motion = np.hstack([estimate.numbers("position", 3), estimate.numbers("velocity", 3)])
    later = np.diff(np.maximum.accumulate(estimate.time), prepend=-math.inf) > 1e-4
    return estimate.select(later & np.isfinite(motion).all(axis=1))


def _motion(estimate: Topic, time: Array) -> tuple[Array, Array, Array]:
    """The attitude, and the velocity and the specific force in body axes.

    The force comes from the path: at a few hertz, motion capture measures it ten times better than
    a shaken accelerometer.
    """
    inside = time.clip(estimate.time[0], estimate.time[-1])
    attitude = np.nan_to_num(signals.rotations(estimate, inside))
    # Differences of its samples alias far less than the spline's own derivatives.
    path = CubicSpline(estimate.time, estimate["position"])(inside)
    velocity = low_pass(np.gradient(path, STEP, axis=0), _FORCE_CUTOFF)
    force = np.add(np.gradient(velocity, STEP, axis=0), (0.0, 0.0, GRAVITY))
    velocity, force = np.einsum("nji,knj->kni", attitude, [velocity, force])
    return attitude, velocity, force


def low_pass(values: Array, cutoff: float) -> Array:
    """Of (n, k) values on the grid, without a delay."""
    smoothing = signal.butter(4, cutoff, fs=1.0 / STEP, output="sos")
    return np.asarray(signal.sosfiltfilt(smoothing, values, axis=0))


def _usable(log: Log, estimate: Topic, commands: Topic, airframe: Airframe) -> NDArray[np.bool_]:
    """The estimates made in free flight, with commands, IMU samples and poses all flowing."""
    time, imu, height = estimate.time, log["/imu"], estimate.numbers("position", 3)[:, 2]
    floor = np.fmin(signals.peak(height[:1]), _floor(log) + airframe.radius)
    usable = height - floor > min(_CLEARANCE * airframe.radius, _CLEARANCE_MAX)
    gyro = resample(imu.time, imu.numbers("gyro", 3), time, _SILENCE_MAX)
    usable &= np.abs(gyro).max(axis=1) < 0.95 * airframe.gyro_range
    if len(poses := log["/mocap"].time) > 1:
        usable &= np.isfinite(resample(poses, poses, time, _POSE_GAP_MAX))
    silent = np.isnan(resample(commands.time, commands.time, time, _SILENCE_MAX))
    last_silence = np.maximum.accumulate(np.where(silent, time, commands.time[0]))
    return usable & (time - last_silence > _RUN_IN)


def _liveliest(estimate: Topic, usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    time, velocity = estimate.time, estimate["velocity"]
    change = signals.norm(velocity - velocity[_latest(time, time - 0.1)]) ** 2
    total = np.append(0.0, np.cumsum(np.where(usable, change + 1e-9, 0.0)))
    start = time[np.argmax(total[np.searchsorted(time, time + _LENGTH_MAX)] - total[:-1])]
    return (time >= start) & (time < start + _LENGTH_MAX)


def _taper(usable: NDArray[np.bool_]) -> Array:
    depth = ndimage.distance_transform_cdt(np.pad(usable, 1))[1:-1] * STEP
    return np.asarray(np.sin(0.5 * math.pi * np.minimum(depth / _FADE, 1.0)) ** 2)


def _floor(log: Log) -> float:
    room = arena(log)
    return math.nan if room is None else float(room[0][2])


def _commands(log: Log, airframe: Airframe) -> Topic:
    """What went out, timed as `control.delay` counts it: from the start of the tick."""
    commands, sent, battery = log["/command"], log["/throttle"], log["/battery"]
    if len(sent) > 1:
        # /throttle has the instant of sending, and so the jitter of the tick's work.
        rows = _latest(commands.time, sent.time + 1e-6)
        time = sent.time - np.median(sent.time - commands.time[rows])
        throttle = sent.numbers("throttle")
        rates = commands.numbers("body_rates", 3)[rows]
    else:
        time, rates = commands.time, commands.numbers("body_rates", 3)
        volts = np.append(battery.numbers("voltage"), math.nan)[_latest(battery.time, time)]
        pairs = zip(commands.numbers("thrust").tolist(), volts.tolist(), strict=True)
        throttle = np.array([airframe.throttle(f, v if v > 0.0 else None) for f, v in pairs])
    fields = {"throttle": np.nan_to_num(throttle), "body_rates": np.nan_to_num(rates)}
    return Topic(time, fields)


def _latest(time: Array, at: Array) -> NDArray[np.intp]:
    """The last row at or before each instant, or else the first."""
    return np.maximum(np.searchsorted(time, at, side="right") - 1, 0)


def _battery(
    battery: Topic, time: Array, taper: Array, load: Array, airframe: Airframe
) -> tuple[Array, float]:
    """The open-circuit voltage and the sag at hover.

    The pack sags with every burst of thrust, faster than it is reported. So it is rebuilt as a slow
    trend less a multiple of the rotors' power, which follows the commanded `load` after a while.
    """
    flying = np.interp(battery.time, time, taper, 0.0, 0.0) > 0.0
    battery = battery.select(flying & (battery.numbers("voltage") > 0.0))
    if len(battery) < 20:
        known = (
            battery["voltage"].mean() if len(battery) else airframe.thrust_curve.reference_voltage
        )
        return np.full(len(time), known), 0.0
    age = (time - time[0]) / (time[-1] - time[0])
    trend = np.column_stack([np.ones(len(time)), age, age * age])
    follow = STEP / (STEP + airframe.motor_lag)
    power = signal.lfilter([follow], [1.0, follow - 1.0], np.sqrt(load.clip(0.0))) ** 3
    fits = []
    for lateness in np.arange(0.0, _LATENESS_MAX, 2.0 * STEP):
        drawn = np.interp(battery.time - lateness, time, power)
        terms = np.column_stack([resample(time, trend, battery.time), -drawn])
        weights = np.linalg.lstsq(terms, battery["voltage"])[0]
        fits.append((np.std(terms @ weights - battery["voltage"]), weights.tolist()))
    *drift, sag = min(fits)[1]
    return trend @ drift, sag
