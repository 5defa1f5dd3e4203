"""Reads other planners' and data sets' trajectories, as they come."""

from flightstack.planning.trajectory_file.table import (
    MAX_BYTES,
    MAX_ROWS,
    TrajectoryFormat,
    TrajectoryTable,
    read_trajectory,
)

__all__ = ["MAX_BYTES", "MAX_ROWS", "TrajectoryFormat", "TrajectoryTable", "read_trajectory"]
