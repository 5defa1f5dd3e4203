"""The motors-off step: someone rocks the vehicle, and mocap's turns are compared with the gyro's.

At rest, a mocap body defined with the wrong heading looks perfect; in flight it turns every
correction the wrong way. In motion the two sensors see the same turns, but for a fixed rotation
between their axes and a shift between their clocks. Both are fitted here.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.lie import so3
from flightstack.preflight.checks import check_disarmed
from flightstack.preflight.observation import Observation
from flightstack.vehicle import Check, ImuSample, PoseSample, Vehicle

_PATIENCE = 60.0  # s, for all of it, and the walk to the vehicle
_TURN_NEEDED = 4.0  # rad, in all, about each axis
_TURNING = 0.4  # rad/s, above which a turn counts
_MOTIONS = ("roll it from side to side", "pitch its nose up and down")

_WINDOW = 0.06  # s, over which the turns are compared
_LAGS = np.arange(-0.06, 0.2, 0.002)  # s
_OUTLIER = 4.0  # times the median misfit
_MISFIT_MAX = 0.35  # of the turns' size
_SECOND_AXIS_MIN = 0.05  # of the first one's share of the motion
_MISALIGNMENT_MAX = math.radians(5.0)
_LAG_MAX = 0.003  # s; at 25 rad/s each millisecond is 1.4°


@dataclass(frozen=True)
class Alignment:
    rotation: Array  # takes vectors from the mocap body's axes to the IMU's
    lag: float  # s, by which the poses are older than their stamps say


def run_tilt_checks(vehicle: Vehicle, rig: Rig, say: Callable[[str], None]) -> list[Check]:
    """Guide someone through rocking the vehicle, and judge the mocap body's axes and latency."""
    seen, deadline = Observation(), vehicle.now() + _PATIENCE
    while seen.status is None and vehicle.now() < deadline:
        seen.listen(vehicle)
    if not (disarmed := check_disarmed(seen.status)).passed:
        return [disarmed]
    turned, since = np.zeros(3), vehicle.now()
    for axis, motion in enumerate(_MOTIONS):
        say(f"Hold the vehicle with its markers in view and {motion}, about 30° once a second.")
        while turned[axis] < _TURN_NEEDED:
            if since > deadline:
                finding = f"it was not rocked enough in {_PATIENCE:g} s"
                return [Check("mocap axes", False, finding, f"repeat, and {motion} further")]
            samples, now = seen.listen(vehicle).imu, vehicle.now()
            if samples:
                rates = np.abs(np.mean([sample.gyro for sample in samples], axis=0))
                turned += np.where(rates > _TURNING, rates * (now - since), 0.0)
            since = now
    say("That is enough; put it down.")
    return _judge(align(seen.imu, seen.poses), rig.mocap.latency)


def align(imu: Sequence[ImuSample], poses: Sequence[PoseSample]) -> Alignment | None:
    """None unless both sensors saw the same motion, about two axes at least."""
    if len(imu) < 100 or len(poses) < 100:
        return None
    imu_times, gyro = np.array([each.time for each in imu]), np.array([each.gyro for each in imu])
    steps = 0.5 * (gyro[1:] + gyro[:-1]) * np.diff(imu_times)[:, None]
    angles = np.vstack([np.zeros(3), steps.cumsum(axis=0)])

    times = np.array([pose.time for pose in poses])
    rotations = np.array([pose.rotation for pose in poses])
    ends = np.minimum(np.searchsorted(times, times + _WINDOW), len(times) - 1)
    usable = (times[ends] - times >= _WINDOW) & (times[ends] - times < 2.0 * _WINDOW)
    usable &= (times - _LAGS[-1] > imu_times[0]) & (times[ends] - _LAGS[0] < imu_times[-1])
    if usable.sum() < 50:
        return None
    windows = np.stack([times[usable], times[ends[usable]]])
    tracked = so3.log_many(rotations[usable].transpose(0, 2, 1) @ rotations[ends[usable]])

    def felt(lag: float) -> Array:
        at_ends = np.stack(
            [np.interp(windows - lag, imu_times, each) for each in angles.T], axis=-1
        )
        return at_ends[1] - at_ends[0]

    # Rest tells nothing. A marker swap is a turn far larger than any that the gyro saw.
    sizes = np.linalg.norm(felt(0.0), axis=1)
    keep = plausible = (sizes > _TURNING * _WINDOW) & (
        np.linalg.norm(tracked, axis=1) < 2.0 * sizes.max()
    )
    for _ in range(2):
        if keep.sum() < 50:
            return None
        lag = _least([_superpose(tracked[keep], felt(each)[keep])[1] for each in _LAGS])
        rotation, _ = _superpose(tracked[keep], felt(lag)[keep])
        misfits = np.linalg.norm(tracked @ rotation.T - felt(lag), axis=1)
        keep = plausible & (misfits <= _OUTLIER * np.median(misfits[plausible]))
    spread = np.linalg.svd(felt(lag)[keep], compute_uv=False) ** 2
    agree = (misfits[keep] ** 2).sum() < _MISFIT_MAX**2 * spread.sum()
    return Alignment(rotation, lag) if agree and spread[1] > _SECOND_AXIS_MIN * spread[0] else None


def _superpose(source: Array, target: Array) -> tuple[Array, float]:
    """The rotation that best takes one set of vectors to another (Kabsch), and the misfit left."""
    left, _, right = np.linalg.svd(target.T @ source)
    rotation = left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right
    return rotation, float(((source @ rotation.T - target) ** 2).sum())


def _least(misfits: list[float]) -> float:
    """The best of `_LAGS`, refined by the parabola through its neighbours."""
    best = int(np.argmin(misfits[1:-1])) + 1
    before, at, after = misfits[best - 1 : best + 2]
    curvature = before - 2.0 * at + after
    shift = 0.5 * (before - after) / curvature if curvature > 0.0 else 0.0
    return float(_LAGS[best] + min(max(shift, -1.0), 1.0) * (_LAGS[1] - _LAGS[0]))


def _judge(alignment: Alignment | None, latency: float) -> list[Check]:
    if alignment is None:
        remedy = "keep the markers in view, and check that mocap.body names this vehicle"
        return [Check("mocap axes", False, "mocap did not see the turns that the gyro did", remedy)]
    angle = so3.angle_between(np.eye(3), alignment.rotation)
    finding = f"{math.degrees(angle):.1f}° from the IMU's"
    remedy = "define the rigid body again with the vehicle level, nose along +x"
    if so3.tilt(alignment.rotation) > math.radians(45.0):
        remedy = f"check mocap.up_axis and SENS_BOARD_ROT; else {remedy}"
    elif abs(heading := so3.heading(alignment.rotation)) > _MISALIGNMENT_MAX:
        side = "left" if heading > 0.0 else "right"
        finding = f"the body's x axis points {abs(math.degrees(heading)):.0f}° {side} of the nose"
    measured = latency + alignment.lag
    return [
        Check("mocap axes", angle <= _MISALIGNMENT_MAX, finding, remedy),
        Check(
            "mocap latency",
            abs(alignment.lag) <= _LAG_MAX,
            f"measured {1e3 * measured:.1f} ms; the rig has {1e3 * latency:.1f} ms",
            f"set mocap.latency = {measured:.4f}",
        ),
    ]
