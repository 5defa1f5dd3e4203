"""The pre-flight checks of the link and of PX4 itself."""

import math
from collections.abc import Callable
from functools import partial

from flightstack.config.airframe import Airframe
from flightstack.vehicle import Check

from ..connections import Connections
from .parameters import Parameter, required_parameters

# Serves the sockets for at most so many seconds, until a condition holds; returns whether it does.
Serve = Callable[[float, Callable[[], bool]], bool]

_ROUND_TRIP_MAX = 0.04  # s
_IMU_SHARE_MIN = 0.75  # of the rate asked for
_RATE_WINDOW = 0.5  # s
_RATE_ATTEMPTS = 4  # the request for the stream may have been lost
_PARAMETER_BATCH = 12  # requests at a time, which fit PX4's transmit buffer with their answers
_PARAMETER_PATIENCE = 0.1  # s, for a batch
_PARAMETER_BATCHES = 16
_POSITION_ERROR_MAX = 0.3  # m
_POSITION_PATIENCE = 5.0  # s, for PX4's estimator to take up the mocap

_LOAD_FILE = (
    "run `flightstack params --rig FILE > px4.params`, load that in QGroundControl and reboot"
)


def link_checks(connections: Connections, airframe: Airframe, serve: Serve) -> list[Check]:
    parameters = _parameters(
        connections, required_parameters(airframe, connections.settings.imu_rate), serve
    )
    imu_rate = _imu_rate(connections, serve)
    checks = [_link(connections), imu_rate, *parameters]
    if all(check.passed for check in checks):  # else it would only wait, and fail for their cause
        checks.append(_position(connections, serve))
    return checks


def _link(connections: Connections) -> Check:
    link, name = connections.link, "link"
    if link.rivals:
        systems = ", ".join(map(str, sorted([link.system_id or 0, *link.rivals])))
        remedy = "give each vehicle its own MAV_SYS_ID, and name yours in mavlink.system_id"
        return Check(name, False, f"several autopilots answer: systems {systems}", remedy)
    if link.round_trip is None:
        remedy = "check the wire to the autopilot's RX pin; PX4 answers only its first UDP peer"
        return Check(name, False, "the autopilot is heard but does not answer", remedy)
    skipped = f", {connections.garbage} pieces of garbage skipped" if connections.garbage else ""
    return Check(
        name,
        link.round_trip <= _ROUND_TRIP_MAX,
        f"PX4 system {link.system_id}, round trip {1e3 * link.round_trip:.1f} ms{skipped}",
        f"flying needs {1e3 * _ROUND_TRIP_MAX:g} ms or less: use a wire at 921600 baud, or a WiFi "
        "channel of its own",
    )


def _imu_rate(connections: Connections, serve: Serve) -> Check:
    wanted, rate = connections.settings.imu_rate, 0.0
    for _ in range(_RATE_ATTEMPTS):
        count = connections.telemetry.imu_count
        serve(_RATE_WINDOW, lambda: False)
        rate = (connections.telemetry.imu_count - count) / _RATE_WINDOW
        if rate >= _IMU_SHARE_MIN * wanted:
            break
    return Check(
        "IMU rate",
        rate >= _IMU_SHARE_MIN * wanted,
        f"{rate:.0f} Hz of {wanted:g} Hz",
        "the link is too slow: 57600 baud cannot work. Use 921600 baud, set the port's MAV_*_RATE "
        "to 0 and its MAV_*_MODE to Onboard, and check IMU_INTEG_RATE",
    )


def _parameters(connections: Connections, required: list[Parameter], serve: Serve) -> list[Check]:
    """A failure for each wrong one, and then the verdict on all."""
    name, values = "PX4 parameters", _read(connections, [each.name for each in required], serve)
    wrong = [
        Check(each.name, False, f"is {value:.4g}; it {each.reason}", each.remedy(value))
        for each in required
        if (value := values.get(each.name)) is not None and not each.allows(value)
    ]
    if missing := [each.name for each in required if each.name not in values]:
        names = ", ".join(missing[:4]) + (" and more" if len(missing) > 4 else "")
        remedy = "check the link, and that the firmware is PX4 v1.16 for a multicopter"
        return [*wrong, Check(name, False, f"no answer for {names}", remedy)]
    if wrong:
        return [*wrong, Check(name, False, f"{len(wrong)} of {len(required)} differ", _LOAD_FILE)]
    connections.offboard_state.loss_time = values["COM_OF_LOSS_T"]
    return [Check(name, True, f"all {len(required)} are as needed")]


def _read(connections: Connections, waiting: list[str], serve: Serve) -> dict[str, float]:
    values = connections.telemetry.parameters
    values.clear()
    for _ in range(_PARAMETER_BATCHES):
        if not (batch := waiting[:_PARAMETER_BATCH]):
            break
        for name in batch:
            connections.link.ask_parameter(name)
        serve(_PARAMETER_PATIENCE, partial(set(batch).issubset, values))
        waiting = [name for name in waiting[len(batch) :] + batch if name not in values]
    return values


def _position(connections: Connections, serve: Serve) -> Check:
    """PX4 lands on its own estimate when we are gone, so that must follow the forwarded mocap."""

    def error() -> float:
        theirs, ours = connections.telemetry.position, connections.position
        if theirs is None or ours is None or not connections.telemetry.position_valid:
            return math.inf
        return math.dist(theirs, ours)

    passed = serve(_POSITION_PATIENCE, lambda: error() <= _POSITION_ERROR_MAX)
    return Check(
        "PX4 position",
        passed,
        f"{error():.2f} m from the mocap's" if math.isfinite(error()) else "PX4 has none",
        "PX4 is not fusing the mocap: reboot it if you have changed its parameters, and keep it "
        "still for ten seconds",
    )
