"""Reads PX4's own `.ulg` logs into our topics and frames.

Half a turn about x takes north-east-down to north-west-up, and forward-right-down to
forward-left-up. The MAVLink vehicle does the same, so both logs of one flight agree. Time starts at
zero with the log, and a flight mode counts as a step.
"""

import io
import math
import struct
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from pyulog import ULog

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.log.contents import Log, Topic, continuous, resample
from flightstack.log.px4_events import px4_events
from flightstack.log.px4_source import ARMED, NAMES, Source, held

_TEST_RATIOS = {
    "position": "pos",
    "velocity": "vel",
    "height": "hgt",
    "heading": "hdg",
    "compass": "mag",
}
_HEADER_SIZE = 16


def read_ulog(path: Path) -> Log:
    if path.stat().st_size < _HEADER_SIZE:
        return Log(path)
    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):  # it prints its complaints
            ulog = ULog(file, NAMES.split())
    except Exception as error:  # it has no one error for damaged bytes
        raise InputError(f"is a PX4 log that pyulog cannot read: {error}", path) from None
    with np.errstate(all="ignore"):  # damage can leave any bit pattern in a float
        source = Source(ulog)
        topics = {
            "/estimate": _estimate(source),
            "/reference": _reference(source),
            "/event": px4_events(source, ulog),
            "/status": _status(source),
            **_sensors(source),
            **_commands(source),
        }
    # The format has no end mark, but a whole log does not stop within a message or in the air.
    airborne = (source["vehicle_land_detected"].numbers("landed")[-1:] == 0.0).any()
    whole = bool(ulog.data_list) and not ulog.file_corruption and _ends_with_a_message(path)
    topics = {name: each for name, each in topics.items() if len(each)}
    parameters = {
        name: float(value)
        for name, value in ulog.initial_parameters.items()
        if isinstance(value, int | float)
    }
    return Log(path, topics, whole and not airborne, parameters=parameters)


def _ours(vectors: Array) -> Array:
    return vectors * (1.0, -1.0, -1.0)


def _attitude(quaternions: Array) -> Array:
    return continuous(quaternions * (1.0, 1.0, -1.0, -1.0))


def _columns(topic: Topic, *spellings: str, size: int = 3) -> Array:
    """The first spelling that this PX4 release has: an array's name, or a name for each column."""
    for spelling in spellings:
        names = spelling.split() if " " in spelling else [f"{spelling}[{i}]" for i in range(size)]
        if names[0] in topic:
            values = np.column_stack([topic.numbers(name) for name in names])
            return np.where(np.isfinite(values), values, math.nan)
    return np.full((len(topic), len(names)), math.nan)


def _at(time: Array, topic: Topic, values: Array) -> Array:
    usual = float(np.median(np.diff(topic.time))) if len(topic) > 1 else 0.0
    return resample(topic.time, values, time, gap_max=max(3.0 * usual, 0.25))


def _pose(attitude: Topic, quaternion: str, local: Topic) -> Topic:
    """Attitude and position, which PX4 logs apart, at the times of both."""
    time = np.union1d(attitude.time, local.time)
    position = _columns(local, "x y z")
    for flag, axes in (("xy_valid", slice(0, 2)), ("z_valid", slice(2, 3))):
        position[local.numbers(flag) == 0.0, axes] = math.nan
    turned = _at(time, attitude, _attitude(_columns(attitude, quaternion, size=4)))
    fields = {
        "position": _ours(_at(time, local, position)),
        "velocity": _ours(_at(time, local, _columns(local, "vx vy vz"))),
        "quaternion_wxyz": continuous(turned),
    }
    return Topic(time, fields)


def _estimate(source: Source) -> Topic:
    pose = _pose(source["vehicle_attitude"], "q", source["vehicle_local_position"])
    gyro = source["vehicle_angular_velocity"] or source["vehicle_attitude"]
    rates = _columns(gyro, "xyz", "rollspeed pitchspeed yawspeed")
    bias = source["estimator_sensor_bias"]  # logged only when it changes
    fields = {
        "body_rates": _ours(_at(pose.time, gyro, rates)),
        "gyro_bias": _ours(resample(bias.time, _columns(bias, "gyro_bias"), pose.time, math.inf)),
        "accelerometer_bias": _ours(
            resample(bias.time, _columns(bias, "accel_bias"), pose.time, math.inf)
        ),
    }
    return Topic(pose.time, {**pose.fields, **fields})


def _reference(source: Source) -> Topic:
    wanted = source["vehicle_attitude_setpoint"]
    return _pose(wanted, "q_d", source["vehicle_local_position_setpoint"])


def _sensors(source: Source) -> dict[str, Topic]:
    imu, battery = source["sensor_combined"], source["battery_status"]
    power = source["system_power"]
    supply = np.fmax(power.numbers("voltage5v_v"), power.numbers("voltage5V_v"))
    vision, status = source["vehicle_visual_odometry"], source["estimator_status"]
    return {
        "/imu": Topic(
            imu.time,
            {
                "gyro": _ours(_columns(imu, "gyro_rad")),
                "accelerometer": _ours(_columns(imu, "accelerometer_m_s2")),
            },
        ),
        "/mocap": Topic(
            vision.time,
            {
                "position": _ours(_columns(vision, "position", "x y z")),
                "quaternion_wxyz": _attitude(_columns(vision, "q", size=4)),
            },
        ),
        "/battery": Topic(
            battery.time,
            {
                "voltage": battery.numbers("voltage_v"),
                "current": _unless_negative(battery.numbers("current_a")),
                "remaining": _unless_negative(battery.numbers("remaining")),
                "cells": battery.numbers("cell_count"),
                "warning": battery.numbers("warning"),
            },
        ),
        "/power": Topic(power.time, {"voltage": supply}),
        "/test_ratio": Topic(
            status.time,
            {ours: status.numbers(f"{px4}_test_ratio") for ours, px4 in _TEST_RATIOS.items()},
        ),
    }


def _unless_negative(values: Array) -> Array:
    return np.where(values >= 0.0, values, math.nan)  # PX4 writes −1 for unknown


def _commands(source: Source) -> dict[str, Topic]:
    wanted = source["vehicle_rates_setpoint"]
    throttle = wanted["thrust"] if "thrust" in wanted else -wanted.numbers("thrust_body[2]")
    if motors := source["actuator_motors"]:
        outputs = {"throttle": _columns(motors, "control", size=source.rotors)}
    else:
        motors = source["actuator_outputs"]
        outputs = {"output": _columns(motors, "output", size=source.rotors)}
    escs = source["esc_status"]
    speeds = _columns(escs, " ".join(f"esc[{i}].esc_rpm" for i in range(source.rotors)))
    return {
        "/command": Topic(wanted.time, {"body_rates": _ours(_columns(wanted, "roll pitch yaw"))}),
        "/throttle": Topic(wanted.time, {"throttle": throttle}),
        "/motors": Topic(motors.time, outputs),
        "/motor_speeds": Topic(escs.time, {"speed": speeds * math.tau / 60.0}),
    }


def _status(source: Source) -> Topic:
    status, detector = source["vehicle_status"], source["vehicle_land_detected"]
    time = np.union1d(status.time, detector.time)
    fields = {"armed": held(status, "arming_state", time) == ARMED} if len(status) else {}
    return Topic(time, fields | {"landed": held(detector, "landed", time) == 1.0})


def _ends_with_a_message(path: Path) -> bool:
    size = path.stat().st_size
    with path.open("rb") as file:
        position = file.seek(_HEADER_SIZE)
        while len(head := file.read(3)) == 3:
            position = file.seek(struct.unpack("<Hx", head)[0], io.SEEK_CUR)
    return position == size
