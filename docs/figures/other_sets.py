"""LieIPM on random airframes, horizons, steps and weights, with IPOPT's costs as the yardstick.

Usage: python docs/figures/other_sets.py [SETS | --quick]
"""

import sys
import time

import casadi as ca
import numpy as np

from flightstack.benchmark.direct import pack, transcribe
from flightstack.benchmark.lieipm import LieIpm
from flightstack.benchmark.problems import Noise, ProblemSet, cold_start, sample_problems
from flightstack.benchmark.quaternion import INPUTS, STATES, QuaternionModel
from flightstack.config.schema import validate
from flightstack.dynamics.motion import GREATEST_TURN

QUICK = "--quick" in sys.argv
CASES = 3 if QUICK else 40


def random_set(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    mass = between(0.03, 3.0)
    arm = 0.041 * (mass / 0.21) ** 0.45 * between(0.7, 1.5)
    inertia = 0.7 * mass * arm**2 * between(0.6, 1.6)
    data = sample_problems(CASES, seed).model_dump()
    levers = np.array([[arm], [arm], [arm * between(0.08, 0.3)], [1.0]])
    data["airframe"] = {
        "mass": mass,
        "inertia": [inertia, inertia * between(0.8, 1.25), inertia * between(1.4, 1.8)],
        "allocation": (np.sign(data["airframe"]["allocation"]) * levers).tolist(),
        "motor_force_max": mass * 9.81 / 4.0 * between(1.8, 7.0),
    }
    ranges = {"R": (0.03, 10), "p": (0.3, 30), "F": (1, 100), "v": (0.05, 3), "u": (1e-5, 0.1)}
    data["weights"] = {name: between(*ends) for name, ends in ranges.items()}
    data["steps"], data["dt"] = int(random.integers(10, 31)), between(0.02, 0.1)
    return validate(ProblemSet, data)


def ipopt_costs(problems):
    """With its default options, on the same integrator and limit on a turn; NaN where it fails."""
    model = QuaternionModel(problems, variational=True)
    own = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 200}
    options = {"expand": True, "print_time": False, "show_eval_warnings": False, "ipopt": own}
    program = transcribe(model)
    nodes = ca.reshape(ca.vertcat(program["x"], np.zeros(INPUTS)), STATES + INPUTS, -1)
    turns = ca.sum1(nodes[7:10, 1:] ** 2).T - np.sin(GREATEST_TURN / 2) ** 2
    least = np.append(np.zeros(program["g"].numel()), np.full(problems.steps, -np.inf))
    ipopt = ca.nlpsol("ipopt", "ipopt", program | {"g": ca.vertcat(program["g"], turns)}, options)
    free = np.full((problems.steps + 1, STATES), np.inf)
    lower, upper = pack(-free, 0.0), pack(free, problems.airframe.motor_force_max)
    for case in problems.cases:
        guess = cold_start(problems, case)
        states = model.states(guess)
        lower[:STATES] = upper[:STATES] = states[0]
        solution = ipopt(x0=pack(states, guess.inputs), lbx=lower, ubx=upper, lbg=least, ubg=0.0)
        yield float(solution["f"]) if ipopt.stats()["success"] else np.nan


if __name__ == "__main__":
    count = 1 if QUICK else int(sys.argv[1]) if len(sys.argv) > 1 else 30
    sets = [random_set(seed) for seed in range(count)]
    yardstick = np.array([list(ipopt_costs(problems)) for problems in sets])
    print(f"{len(sets)} sets of {CASES} cases; IPOPT converged on {np.isfinite(yardstick).sum()}")
    solvers = [LieIpm(problems, time.perf_counter) for problems in sets]
    for noise in (0.0, 0.3):
        attempts = [
            solver.solve(case, Noise(noise, (0, index)) if noise else None)
            for problems, solver in zip(sets, solvers, strict=True)
            for index, case in enumerate(problems.cases)
        ]
        ratios = np.reshape([attempt.cost for attempt in attempts], yardstick.shape) / yardstick
        print(
            f"noise {noise}: {sum(attempt.converged for attempt in attempts)} converged in "
            f"{np.mean([attempt.iterations for attempt in attempts]):.1f} iterations; cost over 1% "
            f"above IPOPT's in {(ratios > 1.01).sum()} (at most {(ratios > 1.01).sum(1).max()} in "
            f"a set), below in {(ratios < 0.99).sum()}"
        )
