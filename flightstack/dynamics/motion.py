"""The paper's variational integrator of a rigid body, as a part of any stage-wise problem."""

import math
from typing import Literal, get_args

import casadi as ca
import numpy as np

from flightstack.errors import InputError
from flightstack.lie import symbolic
from flightstack.lie.symbolic import Expression
from flightstack.solver import StageProblem

Group = Literal["SO3xR3", "SE3"]

# The momentum of a turn peaks at 90° a step. Beyond, the equations have roots that no body flies.
GREATEST_TURN = math.radians(85.0)


class BodyMotion:
    """Declares a rigid body's states R, p, F and v. `integrate` then gives them their dynamics.

    `step` is the length h of the step after a node: a number, a parameter or a state. F and v span
    that step, so they lead the instantaneous rate and velocity by half of it. On "SE3" the states
    are the poses (R, p) and (F, v), named "pose" and "pose_step", and v is in body axes. `prefix`
    goes before every name, for a problem with several bodies.
    """

    def __init__(
        self, problem: StageProblem, step: Expression, group: Group = "SO3xR3", prefix: str = ""
    ) -> None:
        if group not in get_args(Group):
            raise InputError(f"must be one of {', '.join(get_args(Group))}", key="group")
        self._problem, self._group, self._prefix = problem, group, prefix
        self.step = _shaped(step, "step", (1, 1))
        if self.step.is_constant() and not 0.0 < float(self.step) < math.inf:
            raise InputError("must be positive", key="step")
        self._next_step = problem.next(self.step)
        self.mean_step = 0.5 * (self.step + self._next_step)  # the time for which an input acts
        if group == "SE3":
            self._poses = pose, change = [problem.pose(prefix + it) for it in ("pose", "pose_step")]
            self.rotation, self.position = pose[:3, :3], pose[:3, 3]
            self.rotation_step, self.velocity = change[:3, :3], change[:3, 3]
        else:
            self.rotation = problem.rotation(f"{prefix}rotation")  # body to world
            self.position = problem.state(f"{prefix}position", 3)
            self.rotation_step = problem.rotation(f"{prefix}rotation_step")
            self.velocity = problem.state(f"{prefix}velocity", 3)
        self.rates = symbolic.log(self.rotation_step) / self.step  # rad/s, in body axes

    def integrate(
        self,
        mass: Expression,
        inertia: Expression,
        torque: Expression,
        force: Expression,
        acceleration: Expression = (0.0, 0.0, 0.0),
        gravity: Expression = 9.81,
    ) -> None:
        """Each is a number, an array or an expression. The inertia is a diagonal or 3×3.

        The torque and force are in body axes, and the extra acceleration in world axes. They act
        at the next node, so write a state that they depend on as `problem.next(state)`.

        The equations count in rad, m, rad/s and m/s, so that one tolerance suits them all. Each
        side's momentum is divided by its own step, and the wrench acts over the mean of the two:

            (F' J_d − J_d F'ᵀ) / h' = (J_d F − Fᵀ J_d) / h + τ^ (h + h') / 2
        """
        problem, rotation, turn = self._problem, self.rotation, self.rotation_step
        inertia = _shaped(inertia, "inertia", (3, 1), (3, 3))
        inertia = ca.diag(inertia) if inertia.is_column() else inertia
        nonstandard = 0.5 * ca.trace(inertia) * ca.SX.eye(3) - inertia
        momentum = symbolic.vee(nonstandard @ turn) * (2 / self.step)
        next_momentum = symbolic.vee(problem.next(turn) @ nonstandard) * (2 / self._next_step)
        impulse = self.mean_step * _shaped(torque, "torque", (3, 1))
        spin = (next_momentum - momentum - impulse) / ca.diag(inertia)

        external = _shaped(acceleration, "acceleration", (3, 1))
        external -= ca.vertcat(0, 0, _shaped(gravity, "gravity", (1, 1)))
        driven = _shaped(force, "force", (3, 1)) / _shaped(mass, "mass", (1, 1))
        if self._group == "SE3":
            pushed = turn.T @ self.velocity
            pushed += self.mean_step * (problem.next(rotation).T @ external + driven)
            position = self.position + self.step * (rotation @ self.velocity)
            moved = ca.blockcat([[rotation @ turn, position], [ca.SX.zeros(1, 3), 1]])
            problem.dynamics(self._poses[0], moved)
            residual = ca.vertcat(spin, problem.next(self.velocity) - pushed)
            problem.dynamics(self._poses[1], residual=residual)
        else:
            pushed = self.velocity + self.mean_step * (external + problem.next(rotation) @ driven)
            problem.dynamics(rotation, rotation @ turn)
            problem.dynamics(self.position, self.position + self.step * self.velocity)
            problem.dynamics(turn, residual=spin)
            problem.dynamics(self.velocity, pushed)
        least_trace = 1.0 + 2.0 * math.cos(GREATEST_TURN)
        problem.bound(ca.trace(turn), lower=least_trace, name=f"{self._prefix}turn")
        # A start that turns over 90° is infeasible. The idle second row makes this a limit of the
        # first step, since those of a given node are skipped.
        traces = ca.vertcat(ca.trace(turn), problem.next(ca.trace(turn)))
        problem.bound(traces, lower=(1.0, -np.inf), at=0, name=f"{self._prefix}first_turn")


def _shaped(value: Expression, key: str, *shapes: tuple[int, int]) -> Expression:
    try:
        listed = isinstance(value, list | tuple) and any(isinstance(it, ca.SX) for it in value)
        if not isinstance(value, ca.SX):
            value = ca.vertcat(*value) if listed else ca.SX(ca.DM(np.array(value, float)))
    except (NotImplementedError, RuntimeError, TypeError, ValueError):
        raise InputError("must be numbers or a CasADi SX expression", key=key) from None
    if value.shape not in shapes:
        expected = " or ".join(map(str, shapes))
        raise InputError(f"has shape {value.shape}; expected {expected}", key=key)
    return ca.SX(value)
