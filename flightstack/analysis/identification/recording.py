"""The part of a log that identification may use: what a real flight records, in free flight."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flightstack.analysis import signals
from flightstack.analysis.flight_configuration import arena, setting
from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.schema import validate
from flightstack.errors import InputError
from flightstack.log import Log, Topic
from flightstack.log.contents import resample

TOPICS = ("/command", "/throttle", "/imu", "/estimate", "/battery", "/mocap")
STEP = 0.001  # s, of the models' time grid

_LENGTH_MAX = 90.0  # s; of a longer flight, the liveliest stretch is used
_LENGTH_MIN = 1.0  # s
_RUN_IN = 0.5  # s, that the models get to forget their initial state
_CLEARANCE = 3.0  # airframe radii above the take-off point: out of ground effect
_RATE_ERROR_MAX = 7.0  # rad/s, at which PX4's integrator has faded out
_AFTERMATH = 0.75  # s, for which saturation or a pause in the commands spoils the data
_SILENCE_MAX = 0.05  # s, without a command


@dataclass(frozen=True)
class Recording:
    airframe: Airframe  # as believed in flight
    delay: float  # s, likewise
    grid: Array  # s
    command_time: Array  # s, when each was sent
    throttle: Array
    wanted_rates: Array  # rad/s
    voltage: Array  # V, on the grid
    # At the usable IMU samples, with the estimated biases removed:
    time: Array
    imu_period: float
    gyro: Array  # rad/s
    force: Array  # m/s², specific
    attitude: Array
    velocity: Array  # m/s, body axes

    @property
    def seconds(self) -> float:
        return len(self.time) * self.imu_period

    def held(self, values: Array, delay: float) -> Array:
        """The commands in force, as means over each grid step, which is smooth in `delay`."""
        integral = np.append(0.0, np.cumsum(values[:-1] * np.diff(self.command_time)))
        edges = np.append(self.grid, self.grid[-1] + STEP) - 0.5 * STEP - delay
        return np.diff(np.interp(edges, self.command_time, integral)) / STEP

    def sampled(self, values: Array) -> Array:
        """A signal on the grid as the IMU reports it: the mean around each sample's time."""
        integral, half = np.cumsum(values) * STEP, 0.5 * self.imu_period
        ends = self.grid + 0.5 * STEP
        before, after = (np.interp(self.time + side, ends, integral) for side in (-half, half))
        return (after - before) / self.imu_period


def recording_of(log: Log) -> Recording:
    if log.format_version is None and log.topics:
        cause = "is PX4's own log; identification needs the flightstack log (.mcap) of the flight"
        raise InputError(cause, log.path)
    for topic in ("/command", "/imu", "/estimate"):
        if len(log[topic]) < 2 or log.airframe is None:
            raise InputError(f"holds no flight to identify: it has no {topic}", log.path)
    airframe = validate(Airframe, log.airframe, log.path, "airframe")
    commands = _commands(log, airframe)
    imu, estimate = log["/imu"], log["/estimate"]

    def estimated(field: str) -> Array:
        return resample(estimate.time, estimate.numbers(field, 3), imu.time)

    gyro = imu.numbers("gyro", 3) - np.nan_to_num(estimated("gyro_bias"))
    force = imu.numbers("accelerometer", 3) - np.nan_to_num(estimated("accelerometer_bias"))
    attitude = signals.rotations(estimate, imu.time)
    velocity = np.einsum("nji,nj->ni", attitude, estimated("velocity"))
    floor = np.fmin(estimate.numbers("position", 3)[0, 2], _floor(log) + airframe.radius)
    usable = estimated("position")[:, 2] - floor > _CLEARANCE * airframe.radius
    usable &= np.isfinite(np.hstack([gyro, force, velocity])).all(axis=1)
    usable &= np.abs(gyro).max(axis=1) < 0.95 * airframe.gyro_range
    usable &= _obeyed(commands, imu.time, gyro, airframe)
    if len(poses := log["/mocap"].time) > 1:  # the velocity drifts without them
        usable &= np.isfinite(resample(poses, poses, imu.time))
    period = signals.usual_period(imu.time)
    if not usable.sum() * period >= _LENGTH_MIN:
        raise InputError(
            f"is too gentle to tell anything: it holds less than {_LENGTH_MIN:g} s of free flight; "
            "fly the mission 'identify'",
            log.path,
        )
    usable &= _liveliest(imu.time, usable, commands)
    time = imu.time[usable]
    grid = np.arange(time[0] - _RUN_IN, time[-1] + 0.1, STEP)
    commands = commands.between(grid[0] - 1.0, grid[-1] + 1.0)
    delay = setting(log.rig, "control.delay")
    return Recording(
        airframe=airframe,
        delay=delay if math.isfinite(delay) else 0.02,
        grid=grid,
        command_time=commands.time,
        throttle=commands["throttle"],
        wanted_rates=commands["body_rates"],
        voltage=_voltage(log["/battery"], imu, grid, airframe),
        time=time,
        imu_period=period,
        gyro=gyro[usable],
        force=force[usable],
        attitude=attitude[usable],
        velocity=velocity[usable],
    )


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


def _obeyed(commands: Topic, time: Array, gyro: Array, airframe: Airframe) -> NDArray[np.bool_]:
    """Where commands were flowing, and the motors had room for the torque that they ask for."""
    rows = _latest(commands.time, time)
    levers = np.array(airframe.levers)
    per_error = (
        np.multiply(airframe.rate_loop.gain, airframe.inertia) / levers / airframe.thrust_max
    )
    error = np.abs(commands["body_rates"][rows] - gyro)
    needed = error @ per_error
    throttle = commands["throttle"][rows]
    spoilt = (needed >= np.minimum(throttle, 1.0 - throttle)) | (time < commands.time[0] + _RUN_IN)
    spoilt |= (time - commands.time[rows] > _SILENCE_MAX) | (error > _RATE_ERROR_MAX).any(axis=1)
    return time - np.maximum.accumulate(np.where(spoilt, time, -math.inf)) > _AFTERMATH


def _liveliest(time: Array, usable: NDArray[np.bool_], commands: Topic) -> NDArray[np.bool_]:
    change = np.diff(commands["throttle"], prepend=0.0)[_latest(commands.time, time)]
    total = np.append(0.0, np.cumsum(np.where(usable, change * change + 1e-12, 0.0)))
    start = time[np.argmax(total[np.searchsorted(time, time + _LENGTH_MAX)] - total[:-1])]
    return (time >= start) & (time < start + _LENGTH_MAX)


def _voltage(battery: Topic, imu: Topic, grid: Array, airframe: Airframe) -> Array:
    """The pack sags with every burst of thrust, faster than it is reported.

    So it is rebuilt as a slow trend less a multiple of the rotors' power, thrust^1.5.
    """
    battery = battery.between(grid[0], grid[-1])
    battery = battery.select(battery.numbers("voltage") > 0.0)
    if len(battery) < 20:
        known = battery["voltage"].mean() if len(battery) else math.nan
        return np.full(len(grid), known if known > 0.0 else airframe.thrust_curve.reference_voltage)
    lift = np.nan_to_num(signals.moving_mean(imu.numbers("accelerometer", 3)[:, 2], 5))

    def terms(time: Array) -> Array:
        age = (time - grid[0]) / (grid[-1] - grid[0])
        power = (
            np.interp(time, imu.time, lift).clip(0.0, airframe.thrust_max / airframe.mass) ** 1.5
        )
        return np.column_stack([np.ones(len(time)), age, age * age, power])

    voltage = terms(grid) @ np.linalg.lstsq(terms(battery.time), battery["voltage"])[0]
    return voltage.clip(0.8 * battery["voltage"].min(), 1.2 * battery["voltage"].max())
