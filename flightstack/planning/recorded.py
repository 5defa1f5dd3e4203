"""The `trajectory` step: a user's table, joined smoothly to the steps around it."""

import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning import paths
from flightstack.planning.profiles import PEAK_SLOPE, smooth_ramp
from flightstack.planning.sketches import blur, through
from flightstack.planning.trajectory_file import TrajectoryTable
from flightstack.reference.samples import FlatSegment, Stance, periods

_WIDTH = 0.08  # s, of the smoothing that keeps rounded digits out of the fourth derivative
_APPROACH_SPEED = 1.5  # m/s


def follow(start: Stance, table: TrajectoryTable, airframe: Airframe) -> FlatSegment:
    """Fly to the table's start, run up to its first velocity, follow it, and run out to rest."""
    from scipy.interpolate import CubicSpline

    yaw = np.full(len(table.time), start.yaw) if table.yaw is None else np.unwrap(table.yaw)
    yaw = yaw + (paths.nearest_yaw(yaw[0], start.yaw) - yaw[0])
    spline = CubicSpline(table.time - table.time[0], np.column_stack([table.position, yaw]))
    followed = spline(np.arange(periods(table.time[-1] - table.time[0]) + 1) * CONTROL_PERIOD)

    runs = []
    for rows in (followed, followed[::-1]):
        reach = min(5, len(rows) - 1)
        velocity = (rows[reach] - rows[0]) / (reach * CONTROL_PERIOD)
        needed = (
            PEAK_SLOPE * np.linalg.norm(velocity) / (1.5 * paths.transit_acceleration(airframe))
        )
        count = periods(max(0.5, float(needed)))
        rise = count * CONTROL_PERIOD
        covered = smooth_ramp(np.arange(count, dtype=float) * CONTROL_PERIOD, rise) - rise / 2.0
        runs.append(rows[0] + np.outer(covered, velocity))
    run_up, run_out = runs

    approach = paths.line(start, Stance(run_up[0, :3], run_up[0, 3]), _APPROACH_SPEED, airframe)
    approached = approach.path(np.arange(approach.length, dtype=float) * CONTROL_PERIOD)
    points = np.vstack([approached, run_up, followed, run_out[::-1]])
    points = np.pad(points, ((periods(4.0 * _WIDTH),) * 2, (0, 0)), mode="edge")
    # Smoothing what the first pass removed, and adding it back, keeps curves from shrinking.
    smooth = blur(points, _WIDTH)
    return through(smooth + blur(points - smooth, _WIDTH), airframe)
