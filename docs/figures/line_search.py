"""What the filter, second-order correction and restoration each gain over the paper's rule."""

import contextlib
import sys
import time
from collections import Counter
from unittest import mock

import casadi as ca
import numpy as np

from flightstack.benchmark.lieipm import LieIpm
from flightstack.benchmark.problems import Noise, cold_start, sample_problems
from flightstack.dynamics import RigidBody, State, StateLimits, TrajectorySolver, Weights
from flightstack.lie import so3
from flightstack.solver import Options, Problem, line_search, progress

CASES = 2 if "--quick" in sys.argv else 200
NO_CORRECTION = mock.patch.object(line_search, "_CORRECTIONS", 0)
NO_RESTORATION = mock.patch.object(progress.Progress, "begin_restoration", lambda self: False)
NO_JAM_TEST = mock.patch.object(line_search, "_SHORT_STEP", 0.0)  # it only serves restoration
RULES = {
    "paper's rule": ("paper", []),
    "filter": ("filter", [NO_CORRECTION, NO_RESTORATION, NO_JAM_TEST]),
    "+ correction": ("filter", [NO_RESTORATION, NO_JAM_TEST]),
    "+ restoration": ("filter", []),
}


def stabilise(options, noise=0.0):
    problems = sample_problems(CASES, seed=0)
    solver = LieIpm(problems, time.perf_counter, options)
    for index, case in enumerate(problems.cases):
        attempt = solver.solve(case, Noise(noise, (0, index)) if noise else None)
        yield "converged" if attempt.converged else "failed", attempt.iterations


def confined(options):
    """The same starts under hard limits, which some cannot keep."""
    problems = sample_problems(CASES, seed=0)
    frame, weights = problems.airframe, Weights(*problems.weights.model_dump().values())
    body = RigidBody.quadrotor(frame.mass, frame.inertia, frame.allocation)
    limits = StateLimits([-1, -1, -0.1], [1, 1, 2], 8.0, [[0.0, 0.3, 0.9, 0.2]])
    solver = TrajectorySolver(body, np.full(21, problems.dt), weights, 0.0, 3.0, limits)
    rest = problems.cases[0].model_copy(
        update={"rotvec": (0, 0, 0), "position": problems.goal_position, "velocity": (0, 0, 0)}
    )
    reference = cold_start(problems, rest)
    for case in problems.cases:
        start = State(so3.exp(case.rotvec), case.position, np.eye(3), case.velocity)
        result = solver.solve(start, reference, None, options)
        yield result.status.value, result.iterations


def from_random_guesses(problem, guess, options):
    random = np.random.default_rng(0)
    for _ in range(CASES):
        solution = problem.solve(options, guess=guess(random))
        yield solution.status.value, solution.iterations


def circle(options):
    """Powell's example of the Maratos effect, from points on its constraint."""
    problem = Problem()
    x = problem.vector("x", 2)
    problem.minimise(2.0 * (ca.sumsqr(x) - 1.0) - x[0])
    problem.subject_to(ca.sumsqr(x) == 1.0)
    return from_random_guesses(
        problem, lambda random: {"x": so3.exp([0, 0, random.uniform(-0.5, 0.5)])[:2, 0]}, options
    )


def cusp(options):
    """Hock and Schittkowski's problem 39, on which steps can trade cost against violation."""
    problem = Problem()
    x = problem.vector("x", 4)
    problem.minimise(-x[0])
    problem.subject_to(ca.vertcat(x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2) == 0)
    return from_random_guesses(problem, lambda random: {"x": random.uniform(-3, 3, 4)}, options)


def trap(options):
    """Wächter and Biegler's example, on which steps jam against the bounds."""
    problem = Problem()
    x = problem.vector("x", 3, lower=[-np.inf, 0.0, 0.0])
    problem.minimise(x[0])
    problem.subject_to(ca.vertcat(x[0] ** 2 - x[1] - 1.0, x[0] - x[2] - 0.5) == 0.0)
    corners = [-3.0, 0.0, 0.0], [3.0, 3.0, 3.0]
    return from_random_guesses(problem, lambda random: {"x": random.uniform(*corners)}, options)


FAMILIES = {
    "stabilise, cold": stabilise,
    "stabilise, noise 0.3": lambda options: stabilise(options, 0.3),
    "stabilise, hard limits": confined,
    "Powell's circle": circle,
    "Hock-Schittkowski 39": cusp,
    "Wächter-Biegler": trap,
}

if __name__ == "__main__":
    for family, solve in FAMILIES.items():
        print(family)
        for rule, (search, patches) in RULES.items():
            with contextlib.ExitStack() as stack:
                for patch in patches:
                    stack.enter_context(patch)
                statuses, iterations = zip(*solve(Options(line_search=search)), strict=True)
            endings = ", ".join(
                f"{count} {name}" for name, count in Counter(statuses).most_common()
            )
            print(f"  {rule:14}{np.mean(iterations):6.1f} iterations; {endings}")
