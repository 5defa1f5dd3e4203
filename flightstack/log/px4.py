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
from typing import Any

import numpy as np
from pyulog import ULog

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.log.contents import Log, Topic, continuous, join, resample, tabulate

_SOURCES = """actuator_motors actuator_outputs battery_status estimator_sensor_bias estimator_status
    sensor_combined vehicle_angular_velocity vehicle_attitude vehicle_attitude_setpoint
    vehicle_land_detected vehicle_local_position vehicle_local_position_setpoint
    vehicle_rates_setpoint vehicle_status vehicle_visual_odometry"""
_MODES = {
    0: "manual",
    1: "altitude",
    2: "position",
    3: "mission",
    4: "hold",
    5: "return",
    10: "acro",
    12: "descend",
    13: "termination",
    14: "offboard",
    15: "stabilized",
    17: "takeoff",
    18: "land",
    19: "follow target",
    20: "precision land",
    21: "orbit",
}
_ARMED = 2  # vehicle_status.arming_state
_TEST_RATIOS = {
    "position": "pos",
    "velocity": "vel",
    "height": "hgt",
    "heading": "hdg",
    "compass": "mag",
}
_HEADER_SIZE = 16
_DURATION_MAX = 86_400.0  # s; a later timestamp is damage


def read_ulog(path: Path) -> Log:
    if path.stat().st_size < _HEADER_SIZE:
        return Log(path)
    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):  # it prints its complaints
            ulog = ULog(file, _SOURCES.split())
    except Exception as error:  # it has no one error for damaged bytes
        raise InputError(f"is a PX4 log that pyulog cannot read: {error}", path) from None
    with np.errstate(all="ignore"):  # damage can leave any bit pattern in a float
        source = _Source(ulog)
        topics = {
            "/estimate": _estimate(source),
            "/reference": _reference(source),
            "/event": _events(source, ulog),
            **_sensors(source),
            **_commands(source),
        }
    # The format has no end mark, but a whole log does not stop within a message or in the air.
    airborne = (source["vehicle_land_detected"].numbers("landed")[-1:] == 0.0).any()
    whole = bool(ulog.data_list) and not ulog.file_corruption and _ends_with_a_message(path)
    return Log(
        path, {name: each for name, each in topics.items() if len(each)}, whole and not airborne
    )


def _ours(vectors: Array) -> Array:
    return vectors * (1.0, -1.0, -1.0)


def _attitude(quaternions: Array) -> Array:
    return continuous(quaternions * (1.0, 1.0, -1.0, -1.0))


class _Source:
    """The first instance of each of PX4's topics."""

    def __init__(self, ulog: Any) -> None:
        self._start = float(ulog.start_timestamp)
        self._topics: dict[str, Topic] = {}
        for data in ulog.data_list:
            # The motors may hang on any bank of outputs; on the others nothing moves.
            idle = len(np.unique(self[data.name].numbers("output[0]"))) < 2
            taken = data.name in self._topics and not (data.name == "actuator_outputs" and idle)
            if "timestamp" in data.data and not taken:
                fields = {name: column.astype(float) for name, column in data.data.items()}
                topic = Topic(self.seconds(fields["timestamp"]), fields)
                self._topics[data.name] = join([topic]).between(0.0, _DURATION_MAX)

    def __getitem__(self, name: str) -> Topic:
        return self._topics.get(name, Topic())

    def seconds(self, microseconds: Any) -> Any:
        """A topic's first message may be older than the log."""
        return np.maximum((microseconds - self._start) / 1e6, 0.0)


def _columns(topic: Topic, *spellings: str, size: int = 3) -> Array:
    """The first spelling that this PX4 release has: an array's name, or a name for each column."""
    for spelling in spellings:
        names = spelling.split() if " " in spelling else [f"{spelling}[{i}]" for i in range(size)]
        if names[0] in topic:
            values = np.column_stack([topic.numbers(name) for name in names])
            return np.where(np.isfinite(values), values, math.nan)
    return np.full((len(topic), size), math.nan)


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


def _estimate(source: _Source) -> Topic:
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


def _reference(source: _Source) -> Topic:
    wanted = source["vehicle_attitude_setpoint"]
    return _pose(wanted, "q_d", source["vehicle_local_position_setpoint"])


def _sensors(source: _Source) -> dict[str, Topic]:
    imu, battery = source["sensor_combined"], source["battery_status"]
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
            },
        ),
        "/test_ratio": Topic(
            status.time,
            {ours: status.numbers(f"{px4}_test_ratio") for ours, px4 in _TEST_RATIOS.items()},
        ),
    }


def _unless_negative(values: Array) -> Array:
    return np.where(values >= 0.0, values, math.nan)  # PX4 writes −1 for unknown


def _commands(source: _Source) -> dict[str, Topic]:
    wanted = source["vehicle_rates_setpoint"]
    throttle = wanted["thrust"] if "thrust" in wanted else -wanted.numbers("thrust_body[2]")
    if motors := source["actuator_motors"]:
        outputs = {"throttle": _columns(motors, "control", size=4)}
    else:
        motors = source["actuator_outputs"]
        outputs = {"output": _columns(motors, "output", size=4)}
    return {
        "/command": Topic(wanted.time, {"body_rates": _ours(_columns(wanted, "roll pitch yaw"))}),
        "/throttle": Topic(wanted.time, {"throttle": throttle}),
        "/motors": Topic(motors.time, outputs),
    }


def _events(source: _Source, ulog: Any) -> Topic:
    status = source["vehicle_status"]

    def changes(values: Array, before: float) -> list[tuple[float, float]]:
        rows = np.flatnonzero((np.diff(values, prepend=before) != 0.0) & np.isfinite(values))
        return list(zip(status.time[rows], values[rows], strict=True))

    rows = [
        (time, "step", _MODES.get(int(mode), f"mode {mode:.0f}"), "")
        for time, mode in changes(status.numbers("nav_state"), -1.0)
    ]
    for time, armed in changes(1.0 * (status.numbers("arming_state") == _ARMED), 0.0):
        kind = "arm" if armed else "disarm"
        rows.append((time, kind, kind, ""))
    for time, active in changes(status.numbers("failsafe"), 0.0):
        rows.append((time, "failsafe", "began" if active else "ended", ""))
    for message in ulog.logged_messages:
        time, level = source.seconds(float(message.timestamp)), message.log_level_str().lower()
        rows.append((time, "autopilot", level, message.message.strip()))
    for dropout in ulog.dropouts:
        detail = f"PX4's logger dropped {dropout.duration} ms"
        rows.append((source.seconds(float(dropout.timestamp)), "log", "gap", detail))
    messages = [dict(zip(("kind", "name", "detail"), row[1:], strict=True)) for row in rows]
    return join([tabulate([row[0] for row in rows], messages)]).between(0.0, _DURATION_MAX)


def _ends_with_a_message(path: Path) -> bool:
    size = path.stat().st_size
    with path.open("rb") as file:
        position = file.seek(_HEADER_SIZE)
        while len(head := file.read(3)) == 3:
            position = file.seek(struct.unpack("<Hx", head)[0], io.SEEK_CUR)
    return position == size
