"""The paper's two quaternion formulations, for solvers that know only Euclidean space.

A state is (q, p, w, v), 13 numbers, with q as wxyz. In the variational form w is the vector part of
the rotation step's quaternion, and the problem is exactly the set's. In the explicit Euler form w
is the body rate; that problem is cheaper, lets |q| drift, and has another optimum.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.benchmark.problems import ProblemSet
from flightstack.dynamics import Trajectory
from flightstack.lie import so3

STATES, INPUTS = 13, 4


@dataclass(frozen=True)
class QuaternionModel:
    problems: ProblemSet
    variational: bool

    def state_cost(self, state: ca.SX) -> ca.SX:
        """With 3 − tr R = 4 |q_v|², and 3 − tr F = |ω Δt|² to second order."""
        weights, (quaternion, position, turn, velocity) = self.problems.weights, _parts(state)
        turn_scale = 4.0 if self.variational else self.problems.dt**2
        return (
            4.0 * weights.R * ca.sumsqr(quaternion[1:])
            + 0.5 * weights.p * ca.sumsqr(position - ca.DM(self.problems.goal_position))
            + turn_scale * weights.F * ca.sumsqr(turn)
            + 0.5 * weights.v * ca.sumsqr(velocity)
        )

    def input_cost(self, forces: ca.SX) -> ca.SX:
        problems = self.problems
        return 0.5 * problems.weights.u * ca.sumsqr(forces - problems.airframe.hover_force)

    def euler_step(self, state: ca.SX, forces: ca.SX) -> ca.SX:
        (quaternion, position, rates, velocity), step = _parts(state), self.problems.dt
        inertia, wrench = ca.DM(self.problems.airframe.inertia), self._wrench(forces)
        return ca.vertcat(
            quaternion + product(quaternion, 0.0, 0.5 * step * rates),
            position + step * velocity,
            rates + step / inertia * (wrench[:3] - ca.cross(rates, inertia * rates)),
            velocity + step * self._acceleration(quaternion, wrench[3]),
        )

    def defect(self, state: ca.SX, forces: ca.SX, following: ca.SX) -> ca.SX:
        """Zero where `following` comes of `state` and `forces`."""
        if not self.variational:
            return following - self.euler_step(state, forces)
        (quaternion, position, turn, velocity), step = _parts(state), self.problems.dt
        next_quaternion, next_position, next_turn, next_velocity = _parts(following)
        inertia, wrench = ca.DM(self.problems.airframe.inertia), self._wrench(forces)
        scalar, next_scalar = (ca.sqrt(1.0 - ca.sumsqr(each)) for each in (turn, next_turn))
        # (F Iᵇ − Iᵇ Fᵀ)ᵛ = 2 (s J w + w × J w); in (Iᵇ F − Fᵀ Iᵇ)ᵛ the cross product changes sign.
        before = scalar * inertia * turn - ca.cross(turn, inertia * turn)
        after = next_scalar * inertia * next_turn + ca.cross(next_turn, inertia * next_turn)
        return ca.vertcat(
            next_quaternion - product(quaternion, scalar, turn),
            next_position - position - step * velocity,
            (after - before - 0.5 * step**2 * wrench[:3]) / inertia,  # scaled to be near 1
            next_velocity - velocity - step * self._acceleration(next_quaternion, wrench[3]),
        )

    def states(self, guess: Trajectory) -> Array:
        """Nodes × 13."""
        quaternions = continuous_quaternions(guess.rotation)
        if self.variational:
            turn = so3.to_quaternions_wxyz(guess.rotation_step)[:, 1:]
        else:
            turn = so3.log_many(guess.rotation_step) / self.problems.dt
        return np.hstack([quaternions, guess.position, turn, guess.velocity])

    def guess(self, states: Array, forces: Array) -> Trajectory:
        quaternions, position, turn, velocity = np.split(states, [4, 7, 10], axis=1)
        if self.variational:
            scalar = np.sqrt(np.maximum(1.0 - (turn**2).sum(axis=1, keepdims=True), 0.0))
            rotation_step = so3.from_quaternions_wxyz(np.hstack([scalar, turn]))
        else:
            rotation_step = so3.exp_many(turn * self.problems.dt)
        rotation = so3.from_quaternions_wxyz(quaternions)
        return Trajectory(rotation, position, rotation_step, velocity, forces)

    def _wrench(self, forces: ca.SX) -> ca.SX:
        return ca.DM(self.problems.airframe.allocation) @ forces

    def _acceleration(self, quaternion: ca.SX, thrust: ca.SX) -> ca.SX:
        airframe, (w, x, y, z) = self.problems.airframe, ca.vertsplit(quaternion)
        half_axis = ca.vertcat(x * z + w * y, y * z - w * x, 0.5 - x * x - y * y)
        return half_axis * (2.0 / airframe.mass * thrust) - ca.DM([0.0, 0.0, airframe.gravity])


def continuous_quaternions(rotations: Array) -> Array:
    """With no jump from q to −q along the way."""
    quaternions = so3.to_quaternions_wxyz(rotations)
    jumps = np.einsum("ni,ni->n", quaternions[1:], quaternions[:-1]) < 0.0
    quaternions[1:] *= np.cumprod(np.where(jumps, -1.0, 1.0))[:, None]
    return quaternions


def _parts(state: ca.SX) -> list[ca.SX]:
    return ca.vertsplit(state, [0, 4, 7, 10, STATES])


def product(left: ca.SX, scalar: ca.SX, vector: ca.SX) -> ca.SX:
    return ca.vertcat(
        left[0] * scalar - ca.dot(left[1:], vector),
        left[0] * vector + scalar * left[1:] + ca.cross(left[1:], vector),
    )
