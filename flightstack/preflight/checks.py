"""The checks that hold for any vehicle, made from a second or so of its readings at rest."""

import math
from collections.abc import Sequence

import numpy as np

from flightstack.config.airframe import GRAVITY, Battery
from flightstack.config.rig import Rig
from flightstack.estimation import Estimator
from flightstack.lie import so3
from flightstack.preflight.observation import Observation
from flightstack.preflight.waivers import apply_waivers, idle_waivers
from flightstack.vehicle import (
    AutopilotStatus,
    BatterySample,
    Check,
    ImuSample,
    PoseSample,
    Vehicle,
)

_LISTEN_MIN, _LISTEN_MAX = 0.5, 2.5  # s
_SAMPLES_MIN = 10
_TURN_RATE_MAX = 0.15  # rad/s, RMS, of a vehicle at rest
_GRAVITY_ERROR_MAX = 0.8  # m/s²
_MOCAP_RATE_MIN = 45.0  # Hz
_MOCAP_LATENCY_MAX = 0.06  # s
_MOCAP_SCATTER_MAX = 0.01  # m
_MOCAP_WOBBLE_MAX = math.radians(5.0)
_OUTLIER_SHARE_MAX = 0.07
_DISAGREEMENT_MAX = math.radians(4.0)
_TILT_MAX = math.radians(15.0)
_BELOW_FLOOR_MAX = 0.1  # m
_ABOVE_FLOOR_MAX = 0.3  # m, beyond the vehicle's radius
_CELL_VOLTAGE_MIN, _CELL_VOLTAGE_MAX = 3.7, 4.4  # V, at rest
_CELL_VOLTAGE_RESERVE = 0.2  # V, above the level at which a flight lands


def run_checks(vehicle: Vehicle, rig: Rig, *, compiled: bool) -> list[Check]:
    """Check a vehicle that stands at its start. Takes seconds, and never arms.

    `compiled` says whether the controller's kernels are. The rig's waivers are applied.
    """
    checks = vehicle.checks()
    seen = Observation()
    estimator = Estimator(rig.estimator, rig.mocap.marker_offset, rig.airframe)
    start = vehicle.now()
    while (elapsed := vehicle.now() - start) < _LISTEN_MAX:
        if elapsed >= _LISTEN_MIN and estimator.converged and seen.battery and seen.status:
            break
        readings = seen.listen(vehicle)
        for sample in readings.imu:
            estimator.add_imu(sample)
        for pose in readings.poses:
            estimator.add_pose(pose)
    poses = _without_outliers(seen.poses)
    checks += [check_disarmed(seen.status), _imu(seen), _mocap(poses, vehicle.now())]
    if min(len(seen.imu), len(poses)) >= _SAMPLES_MIN:
        checks += [_gravity(seen.imu, poses), _start(poses[-1], rig)]
    checks += [
        Check(
            "estimator",
            estimator.converged,
            "converged" if estimator.converged else f"not converged in {_LISTEN_MAX:g} s",
            "correct the IMU and mocap failures above, or raise the noise levels in [estimator]",
        ),
        _battery(seen.battery, rig.airframe.battery),
        Check(
            "kernels",
            compiled,
            "compiled" if compiled else "interpreted, which is too slow for real time",
            "install a C compiler",
        ),
    ]
    return apply_waivers(checks, rig.preflight) + idle_waivers(checks, rig.preflight)


def check_disarmed(status: AutopilotStatus | None) -> Check:
    if status is None:
        return Check("disarmed", False, "the autopilot reports no status", "check the link")
    finding = f"{'ARMED' if status.armed else 'disarmed'}, in {status.mode} mode"
    if status.mode == "termination":
        return Check("disarmed", False, finding, "release the kill switch, or reboot the autopilot")
    return Check("disarmed", not status.armed, finding, "land and disarm it first")


def _imu(seen: Observation) -> Check:
    if len(seen.imu) < _SAMPLES_MIN:
        return Check("IMU", False, f"{len(seen.imu)} samples came", "check the link")
    turn_rate = math.sqrt(np.mean([sample.gyro @ sample.gyro for sample in seen.imu]))
    gravity = math.hypot(*np.mean([sample.accelerometer for sample in seen.imu], axis=0))
    return Check(
        "IMU",
        turn_rate <= _TURN_RATE_MAX and abs(gravity - GRAVITY) <= _GRAVITY_ERROR_MAX,
        f"reads {turn_rate:.3f} rad/s and {gravity:.2f} m/s²",
        "put the vehicle down; if it is at rest, calibrate its gyro and accelerometer",
    )


def _without_outliers(poses: Sequence[PoseSample]) -> Sequence[PoseSample]:
    """Any tracker gives a wild frame now and then. Runs of them stay, and so do many."""
    if len(poses) < _SAMPLES_MIN:
        return poses
    positions = np.array([pose.position for pose in poses])
    rotations = np.array([pose.rotation for pose in poses])
    shift = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    turn = np.linalg.norm(rotations - np.median(rotations, axis=0), axis=(1, 2)) / math.sqrt(2.0)
    wild = (shift > 3.0 * _MOCAP_SCATTER_MAX) | (turn > 0.5 * _MOCAP_WOBBLE_MAX)
    if wild.mean() > _OUTLIER_SHARE_MAX or (wild[2:] & wild[1:-1] & wild[:-2]).any():
        return poses
    return [pose for pose, is_wild in zip(poses, wild, strict=True) if not is_wild]


def _mocap(poses: Sequence[PoseSample], now: float) -> Check:
    uncover = "uncover the markers, and mask reflections"
    if len(poses) < _SAMPLES_MIN:
        return Check("mocap", False, f"{len(poses)} tracked poses came", uncover)
    rate = len(poses) / (now - poses[0].arrival)
    latency = float(np.median([pose.arrival - pose.time for pose in poses]))
    scatter = math.hypot(*np.std([pose.position for pose in poses], axis=0))
    wobble = max(so3.angle_between(poses[0].rotation, pose.rotation) for pose in poses)
    finding = f"{rate:.0f} Hz, {1e3 * latency:.0f} ms old, {1e3 * scatter:.1f} mm of scatter"
    if wobble > _MOCAP_WOBBLE_MAX:
        finding = f"the body turns by {math.degrees(wobble):.0f}°"
        remedy = "keep the vehicle still; if it is, place its markers asymmetrically"
    elif rate < _MOCAP_RATE_MIN:
        remedy = f"stream at 100 Hz or more, {uncover}"
    elif latency > _MOCAP_LATENCY_MAX:
        remedy = "wire the mocap computer to this one, and check mocap.latency"
    elif scatter > _MOCAP_SCATTER_MAX:
        remedy = "keep the vehicle still; if it is, calibrate the cameras"
    else:
        return Check("mocap", True, finding)
    return Check("mocap", False, finding, remedy)


def _gravity(imu: Sequence[ImuSample], poses: Sequence[PoseSample]) -> Check:
    """Up in body axes, by the accelerometer and by mocap. It cannot tell a wrong heading."""
    felt = np.mean([sample.accelerometer for sample in imu], axis=0)
    tracked = np.mean([pose.rotation[2] for pose in poses], axis=0)
    angle = math.atan2(math.hypot(*so3.cross(felt, tracked)), felt @ tracked)
    return Check(
        "gravity",
        angle <= _DISAGREEMENT_MAX,
        f"mocap and the accelerometer differ by {math.degrees(angle):.1f}° on which way is up",
        "check mocap.up_axis; define the rigid body again with the vehicle level, nose along +x",
    )


def _start(pose: PoseSample, rig: Rig) -> Check:
    arena, radius = rig.arena, rig.airframe.radius
    position = pose.position - pose.rotation @ rig.mocap.marker_offset
    height, tilt = position[2] - arena.lower[2], so3.tilt(pose.rotation)
    clearance = min(*(position - arena.lower)[:2], *(arena.upper - position)[:2])
    where = "({:.2f}, {:.2f}, {:.2f}) m".format(*position.round(2) + 0.0)
    heading = round(math.degrees(so3.heading(pose.rotation)))
    if clearance < arena.margin:
        finding = f"{where} is not {arena.margin:g} m inside the arena"
        remedy = "move the vehicle, or correct arena.size and arena.floor_center"
    elif not -_BELOW_FLOOR_MAX <= height <= radius + _ABOVE_FLOOR_MAX:
        finding = f"{where} is not on the arena's floor"
        remedy = "put the vehicle down, or correct mocap.up_axis and arena.floor_center"
    elif tilt > _TILT_MAX:
        finding, remedy = f"tilted by {math.degrees(tilt):.0f}°", "stand the vehicle level"
    else:
        return Check("start", True, f"{where}, heading {heading}°")
    return Check("start", False, finding, remedy)


def _battery(sample: BatterySample | None, battery: Battery) -> Check:
    if sample is None:
        remedy = "connect the battery, and calibrate the power module in QGroundControl"
        return Check("battery", False, "no voltage is reported", remedy)
    cell = sample.voltage / battery.cells
    least = max(_CELL_VOLTAGE_MIN, battery.low_cell_voltage + _CELL_VOLTAGE_RESERVE)
    count = f"check that it has {battery.cells} cells (airframe.battery.cells)"
    return Check(
        "battery",
        least <= cell <= _CELL_VOLTAGE_MAX,
        f"{sample.voltage:.2f} V, {cell:.2f} V a cell",
        f"charge it to {least:g} V a cell or more, and {count}" if cell < least else count,
    )
