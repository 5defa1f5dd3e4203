from dataclasses import dataclass, replace

import numpy as np
import pytest

from flightstack.dynamics import RigidBody, State, Trajectory, TrajectorySolver, Weights
from flightstack.lie import so3

MASS, INERTIA, GOAL = 0.21, np.array([2.5e-4, 2.9e-4, 3.6e-4]), np.array([0.0, 0.5, 1.25])
SIGNS = np.array([[-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1], [1, 1, 1, 1]])
ALLOCATION = SIGNS * np.array([[0.041], [0.041], [0.008], [1.0]])


@dataclass(frozen=True)
class Task:
    """Bring a body to rest at the goal. Tests vary it with `but`."""

    body: RigidBody = RigidBody.quadrotor(MASS, INERTIA, ALLOCATION)  # noqa: RUF009
    steps: tuple = (0.05,) * 21
    weights: Weights = Weights(0.1, 1.0, 10.0, 0.5, 1e-4)  # noqa: RUF009
    bounds: tuple = (0.0, 3.0)
    turn: tuple = (0.4, 2.0, -1.0)
    position: tuple = (0.3, -0.4, 0.8)
    rates: tuple = (0.0, 0.0, 0.0)
    velocity: tuple = (0.2, 0.1, -0.3)

    but = replace

    def fully_actuated(self, inertia=INERTIA, gravity=9.81):
        return self.but(
            body=RigidBody.fully_actuated(MASS, inertia, gravity),
            weights=replace(self.weights, inputs=[1.0] * 3 + [0.01] * 3),
            bounds=(-5.0, 5.0),
        )

    @property
    def start(self):
        step = so3.exp(self.steps[0] * np.array(self.rates))
        return State(so3.exp(self.turn), np.array(self.position), step, np.array(self.velocity))

    @property
    def reference(self):
        nodes, weight = len(self.steps), self.body.mass * self.body.gravity
        level = np.tile(np.eye(3), (nodes, 1, 1))
        hover = np.linalg.pinv(self.body.wrench) @ [0, 0, 0, 0, 0, weight]
        inputs = np.tile(hover, (nodes - 1, 1))
        return Trajectory(
            level, np.tile(GOAL, (nodes, 1)), level.copy(), np.zeros((nodes, 3)), inputs
        )

    def solver(self, **choices):
        return TrajectorySolver(self.body, self.steps, self.weights, *self.bounds, **choices)

    def solve(self, *arguments, **choices):
        return self.solver(**choices).solve(self.start, self.reference, *arguments)


@pytest.fixture
def task():
    return Task()


@pytest.fixture
def disturb():
    """Adds the benchmark's noise to a result."""
    random = np.random.default_rng(0)

    def disturbed(result, deviation):
        def noise(array):
            return random.normal(0.0, deviation, array.shape)

        motion, duals = result.trajectory, result.multipliers
        motion = Trajectory(
            motion.rotation @ so3.exp_many(noise(motion.position)),
            motion.position + noise(motion.position),
            motion.rotation_step @ so3.exp_many(noise(motion.position)),
            motion.velocity + noise(motion.velocity),
            motion.inputs + noise(motion.inputs),
        )
        duals = replace(
            duals,
            equality=duals.equality + noise(duals.equality),
            inequality=duals.inequality * np.exp(noise(duals.inequality)),
        )
        return replace(result, trajectory=motion, multipliers=duals)

    return disturbed
