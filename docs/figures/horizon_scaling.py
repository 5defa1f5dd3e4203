"""The solver's first compile, a warm MPC-sized solve, and time and memory against the horizon.

`--quick` leaves out the compile, and repeats less.
"""

import os
import sys
import tempfile
import time
import tracemalloc

import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.dynamics import (
    RigidBody,
    State,
    StateLimits,
    Trajectory,
    TrajectorySolver,
    Weights,
    kernels_available,
)
from flightstack.lie import so3
from flightstack.solver import Options

QUICK = "--quick" in sys.argv
AIRFRAME = Airframe()
BODY = RigidBody.quadrotor(AIRFRAME.mass, np.array(AIRFRAME.inertia), AIRFRAME.allocation)
START = State(so3.exp([0.5, 1.0, -0.3]), np.array([0.3, -0.2, 1.0]), np.eye(3), np.zeros(3))


def hovering(steps, limits=None):
    nodes = len(steps)
    weights = Weights(0.1, 1.0, 0.025 / steps[:, None] ** 2, 0.5, 1e-2)
    solver = TrajectorySolver(BODY, steps, weights, 0.0, 3.0, limits)
    level, goal = np.tile(np.eye(3), (nodes, 1, 1)), np.tile([0.0, 0.5, 1.25], (nodes, 1))
    forces = np.full((nodes - 1, 4), AIRFRAME.weight / 4.0)
    return solver, Trajectory(level, goal, level, np.zeros((nodes, 3)), forces)


def first_compile():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["FLIGHTSTACK_CACHE"] = folder
        started = time.perf_counter()
        assert kernels_available()
        print(f"first compile: {time.perf_counter() - started:.1f} s")


def warm_solve():
    limits = StateLimits([-4, -4, 0.2], [4, 4, 4], 25.0, [[2.0, 0.0, 1.0, 0.5]] * 4, penalty=300.0)
    solver, reference = hovering(np.linspace(0.01, 0.05, 21), limits)
    guess, options = solver.solve(START, reference), Options(1e-12, 2, initial_barrier=1e-3)
    seconds = np.median(
        [
            solver.solve(START, reference, guess, options).seconds
            for _ in range(20 if QUICK else 2000)
        ]
    )
    print(f"two warm iterations, 20 stages, soft box, rate and 4 spheres: {1e6 * seconds:.0f} µs")


def scaling():
    problems, memory = {}, {}
    for stages in (20, 200, 2000):
        tracemalloc.start()
        solver, reference = hovering(np.full(stages + 1, 0.01))
        result = solver.solve(START, reference)
        assert result.converged
        memory[stages] = tracemalloc.get_traced_memory()[1] / stages
        tracemalloc.stop()
        problems[stages] = solver, reference
    times = {stages: [] for stages in problems}
    for _ in range(1 if QUICK else 30):  # in turns, so that all meet the same load
        for stages, (solver, reference) in problems.items():
            for _ in range(3):  # on CPU time, or interruptions would fall on the long solves alone
                started = time.thread_time()
                iterations = solver.solve(START, reference).iterations
                times[stages].append((time.thread_time() - started) / iterations / stages)
    each = {stages: np.median(seconds) for stages, seconds in times.items()}
    for stages in problems:
        print(
            f"{stages:5} stages: {1e6 * each[stages]:.2f} µs a stage and iteration, "
            f"{memory[stages] / 1e3:.1f} kB a stage"
        )
    slower, larger = each[2000] / each[200], memory[2000] / memory[200]
    print(f"2000 against 200: time {slower:.2f}×, memory {larger:.2f}×")


if __name__ == "__main__":
    if not QUICK:
        first_compile()
    warm_solve()
    scaling()
