"""LieIPM, called as any user calls it."""

from dataclasses import replace

import numpy as np

from flightstack.benchmark.contender import Attempt, Clock
from flightstack.benchmark.problems import (
    MAX_ITERATIONS,
    TOLERANCE,
    Case,
    Noise,
    ProblemSet,
    cold_start,
)
from flightstack.dynamics import (
    Multipliers,
    RigidBody,
    State,
    Trajectory,
    TrajectoryResult,
    TrajectorySolver,
    Weights,
)
from flightstack.solver import Options

_OPTIONS = Options(tolerance=TOLERANCE, max_iterations=MAX_ITERATIONS)


class LieIpm:
    exact = True

    def __init__(self, problems: ProblemSet, clock: Clock, options: Options = _OPTIONS) -> None:
        self._problems, self._clock, self._options = problems, clock, options
        airframe, weights, nodes = problems.airframe, problems.weights, problems.steps + 1
        self._solver = TrajectorySolver(
            RigidBody.quadrotor(
                airframe.mass, airframe.inertia, airframe.allocation, airframe.gravity
            ),
            np.full(nodes, problems.dt),
            Weights(weights.R, weights.p, weights.F, weights.v, weights.u),
            0.0,
            airframe.motor_force_max,
        )
        level = np.tile(np.eye(3), (nodes, 1, 1))
        self._reference = Trajectory(
            level,
            np.tile(problems.goal_position, (nodes, 1)),
            level,
            np.zeros((nodes, 3)),
            np.full((problems.steps, 4), airframe.hover_force),
        )

    def solve(self, case: Case, noise: Noise | None) -> Attempt:
        cold = cold_start(self._problems, case)
        start = State(cold.rotation[0], cold.position[0], cold.rotation_step[0], cold.velocity[0])
        result, seconds = self._timed(start, cold)
        if noise is not None and result.converged:
            solved = result.multipliers
            disturbed = replace(
                result,
                trajectory=noise.primal(result.trajectory),
                multipliers=Multipliers(*noise.dual(solved.equality, solved.inequality)),
            )
            result, seconds = self._timed(start, disturbed)
        forces = result.trajectory.inputs
        return Attempt(result.converged, result.iterations, seconds, result.cost, forces)

    def _timed(
        self, start: State, guess: Trajectory | TrajectoryResult
    ) -> tuple[TrajectoryResult, float]:
        started = self._clock()
        result = self._solver.solve(start, self._reference, guess, self._options)
        return result, self._clock() - started
