"""The `trajectory` step: a user's table, joined smoothly to the steps around it."""

import math
from pathlib import Path

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.planning import limits, paths
from flightstack.planning.headings import INVERTED, headings_of
from flightstack.planning.profiles import (
    PEAK_SLOPE,
    Flowing,
    blur,
    blur_keeping_curves,
    held,
    sample_times,
    smooth_ramp,
    smoothstep,
)
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.steps import FollowTrajectory
from flightstack.planning.trajectory_file import TrajectoryTable
from flightstack.reference.flatness import FlatSegment, Tumble
from flightstack.reference.samples import Stance, periods
from flightstack.reference.space import FreeSpace

_WIDTH = 0.08  # s, of the smoothing that keeps rounded digits out of an acceleration
_NOTICEABLE = 0.05  # m
_APPROACH_SPEED = 1.5  # m/s
_JUMP = 30.0  # rad/s of yaw, which no vehicle has flown
_SPEED_MAX = 100.0  # m/s
_TILT_MISMATCH = math.radians(30.0)  # beyond which, in the median, an attitude is not a quadrotor's


def follow(
    start: Stance,
    step: FollowTrajectory,
    table: TrajectoryTable,
    airframe: Airframe,
    space: FreeSpace,
    flowing: Flowing,
) -> tuple[FlatSegment, tuple[str, ...]]:
    """Fly to the table's start, run up to its first velocity, follow it, and run out to rest."""
    notes = list(table.notes)
    position = _placed(start, step, table, space)
    time = (table.time - table.time[0]) * step.slow
    wanted = sample_times(periods(time[-1]))
    velocity = None if table.velocity is None else table.velocity * step.scale / step.slow
    position = _interpolated(time, position, wanted, velocity)

    guide = None
    yaw = np.full(len(wanted), start.yaw)
    if table.quaternion is not None:
        rotation = so3.from_quaternions_wxyz(_interpolated(time, table.quaternion, wanted))
        yaw, guide = _heading_and_guide(rotation, position, step, notes)
        yaw = _without_jumps(yaw, notes, step.slow)
    if table.yaw is not None and guide is None:
        yaw = _interpolated(time, np.unwrap(table.yaw), wanted)
    yaw = np.full(len(wanted), start.yaw) if step.is_headed else yaw
    followed = np.column_stack([position, yaw + paths.nearest_yaw(yaw[0], start.yaw) - yaw[0]])

    run_up, run_out = _run_up(followed, airframe), _run_up(followed[::-1], airframe)[::-1]
    first = Stance(run_up[0, :3], run_up[0, 3])
    approach = paths.line(start, first, _APPROACH_SPEED, airframe, Flowing(flowing.entry, False))
    before = np.vstack([approach.points()[:-1], run_up])
    points = np.vstack([before, followed, run_out[: 0 if flowing.exit else None]])
    points = blur_keeping_curves(held(points, 4.0 * step.smoothing, flowing), step.smoothing)
    origin = len(before) + (0 if flowing.entry else periods(4.0 * step.smoothing))
    if step.smoothing > _WIDTH:
        moved = np.linalg.norm((points[origin : origin + len(followed)] - followed)[:, :3], axis=1)
        if moved.max() > _NOTICEABLE:
            notes.append(f"smoothing = {step.smoothing:g} moves it by up to {moved.max():.2f} m")
    tumble = None if guide is None else _tumble(guide, points, origin)
    name = Path(step.file).name
    return FlatSegment.through(points, airframe, tumble), tuple(f"{name}: {each}" for each in notes)


def _placed(
    start: Stance, step: FollowTrajectory, table: TrajectoryTable, space: FreeSpace
) -> Array:
    position = table.position * step.scale + step.shift
    if step.relative:
        position += start.position - table.position[0] * step.scale
    limits.require_time((table.time[-1] - table.time[0]) * step.slow)
    if conflict := space.arena_conflict(position):
        raise UnflyableError(
            f"{conflict}; it would lie inside with {_fitting(position, step, space)}", final=True
        )
    limits.require_free(space, position)
    speeds = np.linalg.norm(np.diff(position, axis=0), axis=1) / np.diff(table.time) / step.slow
    if speeds.max() > _SPEED_MAX:
        raise UnflyableError(f"it moves at {speeds.max():.0f} m/s; is its time in seconds?")
    return position


def _fitting(position: Array, step: FollowTrajectory, space: FreeSpace) -> str:
    """The keys that would bring these positions well into the arena."""
    room = np.maximum(space.upper - space.lower - 0.4, 0.1)
    factor = min(1.0, float((room / np.maximum(np.ptp(position, axis=0), 1e-9)).min()))
    scale = step.scale if factor == 1.0 else float(f"{0.95 * factor * step.scale:.2g}")
    pivot = position[0] if step.relative else np.array(step.shift)
    scaled = pivot + (position - pivot) * (scale / step.scale)
    middle = 0.5 * (space.lower + space.upper)
    low, high = middle - 0.5 * room - scaled.min(axis=0), middle + 0.5 * room - scaled.max(axis=0)
    x, y, z = step.shift + np.clip(0.0, low, high)
    keys = [f"scale = {scale:g}"] if factor < 1.0 else []
    return " and ".join([*keys, f"shift = [{x:z.1f}, {y:z.1f}, {z:z.1f}]"])


def _interpolated(time: Array, values: Array, wanted: Array, slopes: Array | None = None) -> Array:
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    spline = (
        CubicSpline(time, values) if slopes is None else CubicHermiteSpline(time, values, slopes)
    )
    return np.asarray(spline(wanted))


def _heading_and_guide(
    rotation: Array, position: Array, step: FollowTrajectory, notes: list[str]
) -> tuple[Array, Array | None]:
    """The yaw of these attitudes and, if they go upside down, the rest of them.

    A quadrotor's path settles its tilt. So the tilt is used only to choose the way round.
    """
    acceleration = np.gradient(np.gradient(blur(position, _WIDTH), axis=0), axis=0)
    force = acceleration * step.slow**2 / step.scale / CONTROL_PERIOD**2 + (0.0, 0.0, GRAVITY)
    agreement = (force * rotation[:, :, 2]).sum(axis=1) / (np.linalg.norm(force, axis=1) + 1e-9)
    if np.median(agreement) < math.cos(_TILT_MISMATCH):
        notes.append(
            "its z axis is not along the thrust, so only its turn about the vertical is used"
        )
        level = so3.from_yaw_pitch_roll(so3.heading(rotation[0]))
        return headings_of(rotation @ rotation[0].T @ level), None
    yaw = headings_of(rotation)
    if rotation[:, 2, 2].min() > INVERTED:
        return yaw, None
    if abs(step.scale / step.slow**2 - 1.0) > 0.3:
        notes.append(
            "at this scale and pace its tumbles cannot be flown, so only its heading is used"
        )
        return yaw, None
    return yaw, so3.exp_many(np.outer(-yaw, (0.0, 0.0, 1.0))) @ rotation


def _without_jumps(yaw: Array, notes: list[str], slow: float) -> Array:
    """Planners that derive the heading from the velocity make it jump where they stop."""
    steps = np.diff(yaw)
    jumps = np.abs(steps) * slow > _JUMP * CONTROL_PERIOD
    if not jumps.any():
        return yaw
    notes.append(
        f"a jump of its heading at {jumps.argmax() * CONTROL_PERIOD / slow:.2f} s is left out"
    )
    # The interpolation rings on both sides of a jump.
    ringing = np.convolve(jumps, np.ones(2 * periods(0.03 * slow) + 1), "full")
    reach = (len(ringing) - len(jumps)) // 2
    return yaw[0] + np.append(0.0, np.cumsum(steps * (ringing[reach:-reach] == 0.0)))


def _tumble(guide: Array, points: Array, origin: int) -> Tumble:
    """The guide from row `origin` on, eased in and out of level. It rules where thrust is low."""
    rows = np.arange(len(points)) - origin
    within = np.clip(rows, 0, len(guide) - 1)
    guide = guide[within]
    outside = rows != within
    share = 1.0 - smoothstep(np.abs(rows - within)[outside] * CONTROL_PERIOD / 0.5)
    guide[outside] = so3.exp_many(share[:, None] * so3.log_many(guide[outside]))
    inverted = (guide[:, 2, 2:] < 0.0).astype(float)
    return Tumble(guide, smoothstep(8.0 * blur(inverted, 0.15)[:, 0]))


def _run_up(rows: Array, airframe: Airframe) -> Array:
    """From rest to the velocity of the first rows, up to the sample before them."""
    reach = min(5, len(rows) - 1)
    velocity = (rows[reach] - rows[0]) / (reach * CONTROL_PERIOD)
    needed = PEAK_SLOPE * np.linalg.norm(velocity) / (1.5 * limits.transit_acceleration(airframe))
    count = periods(max(0.5, float(needed)))
    rise = count * CONTROL_PERIOD
    return rows[0] + np.outer(smooth_ramp(sample_times(count - 1), rise) - rise / 2.0, velocity)
