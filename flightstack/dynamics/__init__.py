"""Trajectory optimisation for a rigid body, on LieIPM's fast path. See docs/trajectories.md."""

from flightstack.dynamics.body import RigidBody
from flightstack.dynamics.motion import BodyMotion
from flightstack.dynamics.records import (
    Multipliers,
    State,
    StateLimits,
    Trajectory,
    TrajectoryResult,
    Weights,
)
from flightstack.dynamics.trajectory_solver import TrajectorySolver, kernels_available

__all__ = [
    "BodyMotion",
    "Multipliers",
    "RigidBody",
    "State",
    "StateLimits",
    "Trajectory",
    "TrajectoryResult",
    "TrajectorySolver",
    "Weights",
    "kernels_available",
]
