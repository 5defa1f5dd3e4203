"""The fast path's examples, against IPOPT on the same problems in quaternions."""

import runpy
import time
from pathlib import Path

import numpy as np
import pytest

from flightstack.lie import so3

SCRIPT = runpy.run_path(Path(__file__).resolve().parents[2] / "docs" / "figures" / "fast_path.py")


def arrives_on_the_slope(example, solution):
    assert solution["rotation"][-1] == pytest.approx(example.SLOPE, abs=1e-6)
    assert solution["position"][-1] == pytest.approx(example.PERCH, abs=1e-6)


def fits_the_gate(example, solution):
    offset = (solution["position"][example.GATE_NODE] - example.CENTRE) @ example.AXES
    assert (np.abs(offset) <= np.array([0.0, 0.2, 0.03]) + 1e-6).all()
    assert so3.tilt(example.AXES.T @ solution["rotation"][example.GATE_NODE]) <= 0.1 + 1e-5


def saturates_motors_and_rates(example, solution):
    rates = so3.log_many(solution["rotation_step"]) / solution["step"]
    assert np.abs(rates / example.RATE_MAX).max() == pytest.approx(1.0, abs=1e-4)
    assert solution["forces"].max() == pytest.approx(3.0, abs=1e-4)
    assert np.ptp(solution["step"]) < 1e-9


def grazes_the_cone(example, solution):
    sight = example.LAMP - solution["position"]
    cosines = np.vecdot(solution["rotation"][:, :, 0], sight) / np.linalg.norm(sight, axis=1)
    assert np.arccos(cosines).min() == pytest.approx(example.HALF_ANGLE, abs=1e-5)


def slews_at_the_limit(example, solution):
    slew = (solution["commands"] - solution["forces"][:-1]) / example.LAG
    assert np.abs(slew).max() == pytest.approx(example.SLEW_MAX, abs=1e-3)


def keeps_the_cable_taut(example, solution):
    lengths = np.linalg.norm(solution["load"] - solution["position"], axis=1)
    assert lengths == pytest.approx(example.LENGTH, abs=1e-6)
    assert solution["load"][-1] == pytest.approx(example.GOAL, abs=0.05)


CHECKS = {
    "terminal_attitude": arrives_on_the_slope,
    "gate": fits_the_gate,
    "minimum_time": saturates_motors_and_rates,
    "keep_out_cone": grazes_the_cone,
    "motor_lag": slews_at_the_limit,
    "slung_load": keeps_the_cable_taut,
}


@pytest.mark.parametrize("path", SCRIPT["EXAMPLES"], ids=lambda path: path.stem)
def test_an_example_reaches_ipopts_optimum(path):
    example = SCRIPT["load"](path)
    problem, start, guess = example.build()
    solution = problem.solver(example.STEPS).solve(start, guess)
    assert solution.converged
    CHECKS[path.stem](example, solution)

    peer = SCRIPT["peer_of"](example, "ipopt")
    theirs = peer.solve(peer.solvers("ipopt", [{}], compiled=False)[0], time.perf_counter)
    assert theirs.converged
    assert solution.cost == pytest.approx(theirs.cost, rel=1e-5)
    assert solution.iterate.inputs == pytest.approx(theirs.forces, abs=0.02)
