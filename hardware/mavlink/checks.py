"""The pre-flight checks of the link and of PX4 itself."""

import math

from pymavlink.dialects.v20 import common as mavlink

from flightstack.config.rig import Rig
from flightstack.vehicle import Check

from ..connections import Connections, Serve
from .firmware import NEWEST, OLDEST, Version, version_name
from .parameter_checks import parameter_checks
from .readiness_checks import pilot_checks, readiness_check
from .streams import TIME_SYNC_RATE

_ROUND_TRIP_MAX = 0.04  # s
_IMU_SHARE_MIN = 0.75  # of the rate asked for
_RATE_WINDOW = 0.5  # s
_RATE_ATTEMPTS = 4  # the request for the stream may have been lost
_VERSION_ATTEMPTS, _VERSION_PATIENCE = 5, 0.1  # s each
# PX4 believes our capture times after this many round trips that were this quick.
_SYNC_SAMPLES, _SYNC_ROUND_TRIP = 500, 0.01  # s
_SYNC_TIME_MAX = 30.0  # s
_POSITION_ERROR_MAX = 0.3  # m
_POSITION_PATIENCE = 5.0  # s, for PX4's estimator to take up the mocap
_READY_PATIENCE = 5.0  # s, for it to settle
_OBJECTION_PATIENCE = 0.6  # s, only to hear why it cannot


def link_checks(connections: Connections, rig: Rig, serve: Serve) -> list[Check]:
    firmware, version = _firmware(connections, serve)
    parameters = parameter_checks(connections, rig, version, serve)
    imu_rate = _imu_rate(connections, serve)
    checks = [_link(connections), imu_rate, firmware, *parameters]
    sound = all(check.passed or rig.preflight.waives(check.name) for check in checks)
    if connections.link.round_trip is not None:
        checks += [_time_sync(connections), *pilot_checks(connections, serve)]
    if sound:  # else these would only wait, and fail for the same cause
        checks.append(position := _position(connections, serve))
        status = connections.offboard_state.status
        if status is not None and not status.armed:
            patience = _READY_PATIENCE if position.passed else _OBJECTION_PATIENCE
            checks.append(readiness_check(connections, serve, patience))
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


def _firmware(connections: Connections, serve: Serve) -> tuple[Check, Version | None]:
    """And the version, if it is a known one."""
    telemetry = connections.telemetry
    for _ in range(_VERSION_ATTEMPTS):
        connections.link.command(
            mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION
        )
        if serve(_VERSION_PATIENCE, lambda: telemetry.version is not None):
            break
    found = telemetry.version
    finding = "PX4 does not tell its version" if found is None else f"PX4 {version_name(found)}"
    if found is not None and OLDEST <= found[:2] <= NEWEST:
        return Check("firmware", True, finding), found[:2]
    remedy = (
        f"use {version_name(OLDEST)} to {version_name(NEWEST)}: in others, failsafes and "
        "parameters may mean something else"
    )
    return Check("firmware", True, finding, remedy, warning=True), None


def _time_sync(connections: Connections) -> Check:
    trips = connections.link.autopilot_clock.round_trips
    quick = sum(trip < _SYNC_ROUND_TRIP for trip in trips) / len(trips)
    seconds = _SYNC_SAMPLES / (quick * TIME_SYNC_RATE) if quick else math.inf
    outlook = f"converges in about {seconds:.0f} s" if quick else "cannot converge"
    return Check(
        "time sync",
        True,
        f"{outlook}: {quick:.0%} of round trips are under {1e3 * _SYNC_ROUND_TRIP:g} ms",
        "until it does, PX4 takes each pose for new when it arrives, which harms its failsafe "
        "landing. Use a quicker link, or set EKF2_EV_DELAY to the poses' age on arrival, in ms",
        warning=seconds > _SYNC_TIME_MAX,
    )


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
