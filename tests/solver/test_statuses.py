"""A status means the same in any units, from any start, and in any thread."""

import json
import pickle
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from flightstack.errors import InputError
from flightstack.solver import Options, Problem, Status
from flightstack.solver.sparse import scaled_solve

pytestmark = pytest.mark.filterwarnings("error")

FIGURES = Path(__file__).resolve().parents[2] / "docs" / "figures"


def hock_schittkowski_72(on_cost=1.0, on_rows=1.0):
    problem = Problem()
    x = problem.vector("x", 4, guess=1.0, lower=1e-3, upper=[4e5, 3e5, 2e5, 1e5])
    problem.minimise(on_cost * (1 + ca.sum1(x)))
    problem.subject_to(on_rows * ca.dot(ca.DM([4, 2.25, 1, 0.25]), 1 / x) <= on_rows * 0.0401)
    problem.subject_to(ca.dot(ca.DM([0.16, 0.36, 0.64, 0.64]), 1 / x) <= 0.010085)
    return problem


def chain(size):
    problem = Problem()
    x = problem.vector("x", size, guess=0.5, lower=-2.0, upper=2.0)
    goal = problem.parameter("goal", 1.0)
    problem.minimise(100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(x - goal))
    return problem


@pytest.mark.parametrize(
    "units", ["as published", "cost × 1e3", "cost × 1e6", "constraints × 1e-4 to 1e4"]
)
def test_hock_and_schittkowski_in_other_units(shared_data, units):
    script = runpy.run_path(FIGURES / "hock_schittkowski.py")
    entries = json.loads((shared_data / "hock-schittkowski" / "problems.json").read_text("utf-8"))
    cases = [script["Case"](entry) for entry in entries.values()]
    unit = script["UNITS"][units]
    verdicts = [case.lieipm(*case.factors(unit, seed))[0] for seed, case in enumerate(cases)]
    assert verdicts.count("solved") >= 103  # IPOPT's best
    assert "infeasible" not in verdicts


@pytest.mark.parametrize(("on_cost", "on_rows"), [(2.0**-30, 1.0), (2.0**30, 2.0**-20), (1, 2**20)])
def test_the_steps_and_the_multipliers_follow_the_units(on_cost, on_rows):
    plain, scaled = hock_schittkowski_72().solve(), hock_schittkowski_72(on_cost, on_rows).solve()
    assert scaled.converged
    assert scaled.kkt_errors[:10] == plain.kkt_errors[:10]
    assert scaled.cost / on_cost == pytest.approx(727.6794, rel=1e-6)
    in_plain_units = scaled.inequality_multipliers * [on_rows, 1.0] / on_cost
    assert in_plain_units == pytest.approx(plain.inequality_multipliers, rel=1e-4)


def test_small_gradients_are_not_taken_for_infeasibility_even_unscaled(monkeypatch):
    monkeypatch.setattr(scaled_solve, "units", lambda sizes, *_: np.ones(np.shape(sizes)))
    monkeypatch.setattr(scaled_solve, "_COST_GRADIENT", 1.0)
    assert hock_schittkowski_72(1e3).solve().converged


def test_a_steep_start_does_not_loosen_the_tolerance():
    problem = Problem()
    x = problem.vector("x", 2, guess=[40.0, 5.0], lower=[-np.inf, 0.0])
    problem.minimise(ca.exp(x[0]) - x[0] + x[1])
    solution = problem.solve()
    assert solution.converged
    assert solution["x"] == pytest.approx([0.0, 0.0], abs=1e-5)
    assert len(solution.kkt_errors) == solution.iterations + 1


@pytest.mark.parametrize("line_search", ["filter", "paper"])
def test_a_start_at_the_maximum_on_the_group_moves_off_it(line_search):
    problem, wanted = Problem(), np.diag([-1.0, -1.0, 1.0])
    problem.minimise(ca.sumsqr(problem.rotation("R") - wanted))
    solution = problem.solve(Options(line_search=line_search))
    assert solution.converged
    assert solution["R"] == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    ("guess", "cost", "constraint", "bound", "least"),
    [
        ([0, 0], lambda x: x[0] ** 2 + ca.cos(x[1]), None, None, -1.0),  # a saddle
        ([3, 0], lambda x: x[0] ** 2 + ca.cos(x[1]), None, None, -1.0),  # on the way to one
        ([0, 0], lambda x: -1e-3 * ca.sumsqr(x), None, 1.0, -2e-3),  # the barrier's centre
        ([0, 0], lambda x: x[0] ** 6 - x[0] ** 4 + x[1] ** 2, None, None, -4 / 27),  # no curvature
        ([-1, 0], lambda x: ca.sumsqr(x - [2, 0]), lambda x: ca.sumsqr(x) == 1, None, 1.0),
        ([0, 0], lambda x: ca.sumsqr(x), lambda x: x[0] * x[1] == 1, None, 2.0),  # of the violation
        ([0, 0], lambda x: ca.sumsqr(x), lambda x: x[0] ** 3 >= 1, None, 1.0),
    ],
)
def test_a_stationary_start_is_neither_converged_nor_infeasible(
    guess, cost, constraint, bound, least
):
    problem = Problem()
    x = problem.vector("x", 2, guess, bound and -bound, bound)
    problem.minimise(cost(x))
    if constraint:
        problem.subject_to(constraint(x))
    solution = problem.solve()
    assert solution.converged
    assert solution.cost == pytest.approx(least, rel=1e-4)


def test_a_feasible_guess_is_kept_where_nothing_is_better():
    problem = Problem()
    problem.subject_to(ca.sumsqr(problem.vector("x", 2, [0.6, 0.8])) == 1.0)
    solution = problem.solve()
    assert solution.converged
    assert solution["x"] == pytest.approx([0.6, 0.8], abs=1e-12)


def test_equal_bounds_fix_an_entry():
    problem = Problem()
    x = problem.vector("x", 3, lower=[1.0, -5.0, 0.0], upper=[1.0, 1.5, np.inf])
    problem.minimise(ca.sumsqr(x - 3.0) + ca.sumsqr(problem.rotation("R")[:, 0] - x))
    problem.subject_to(x[0] + x[2] == 3.0)
    solution = problem.solve()
    assert solution.converged
    assert solution["x"][0] == 1.0
    assert solution["x"] == pytest.approx([1.0, 1.5, 2.0], abs=1e-5)
    gradient = 2.0 * (2.0 * solution["x"] - 3.0 - solution["R"][:, 0])
    pulls = solution.equality_multipliers * [1, 0, 1] + solution.bound_multipliers["x"]
    assert gradient + pulls == pytest.approx(np.zeros(3), abs=1e-5)


@pytest.mark.parametrize(("total", "status"), [(3.0, Status.CONVERGED), (4.0, Status.INFEASIBLE)])
def test_every_entry_may_be_fixed(total, status):
    problem = Problem()
    x = problem.vector("x", 2, lower=[1.0, 2.0], upper=[1.0, 2.0])
    problem.minimise(ca.sumsqr(x))
    if status is Status.CONVERGED:
        assert problem.solve().cost == 5.0
    problem.subject_to(ca.sum1(x) == total)
    assert problem.solve().status is status


def test_an_infinite_limit_is_none_and_keeps_its_place_among_the_multipliers():
    problem = Problem()
    x = problem.vector("x", 2)
    problem.minimise(ca.sumsqr(x - 1))
    problem.subject_to(x <= np.array([np.inf, 0.5]))
    problem.subject_to(x[0] >= problem.parameter("least", -np.inf))
    free, held = problem.solve(), problem.solve(parameters={"least": 2.0})
    assert free["x"] == pytest.approx([1.0, 0.5], abs=1e-6)
    assert free.inequality_multipliers == pytest.approx([0.0, 1.0, 0.0], abs=1e-5)
    assert held.inequality_multipliers == pytest.approx([0.0, 1.0, 2.0], abs=1e-5)
    with pytest.raises(InputError, match="can never hold"):
        problem.subject_to(x[0] >= np.inf)


def test_a_solution_warm_starts_with_its_multipliers():
    problem = chain(20)
    problem.subject_to(problem.vector("twin", 1) == 1.0)
    first = problem.solve(parameters={"goal": 30.0})
    assert first.bound_multipliers["x"].max() > 1.0
    assert problem.solve(guess=first, parameters={"goal": 30.0}).iterations == 0
    cold = problem.solve(guess=first.values, parameters={"goal": 30.01})
    warm = problem.solve(guess=first, parameters={"goal": 30.01})
    assert warm.converged
    assert warm.cost == pytest.approx(cold.cost)
    assert warm.iterations < cold.iterations


def test_a_warm_start_survives_a_new_constraint_and_a_failed_solve():
    problem = Problem()
    x = problem.vector("x", 2, guess=-1.0, upper=1.0)
    problem.minimise(ca.sumsqr(ca.sqrt(x + problem.parameter("offset", 2.0)) - 3.0))
    failed = problem.solve(parameters={"offset": 0.0})
    assert failed.status is Status.NUMERICAL_FAILURE
    first = problem.solve(guess=failed)
    problem.subject_to(x[0] <= 0.0)
    assert problem.solve(guess=first)["x"] == pytest.approx([0.0, 1.0], abs=1e-5)


@pytest.mark.parametrize("shared", [False, True])
def test_threads_get_their_own_answers_from_mumps(shared):
    pytest.importorskip("mumps")
    problems, goals = [chain(100)] * 3 if shared else [chain(100) for _ in range(3)], [0.2, 0.5, 1]

    def costs(problem, goal):
        return [problem.solve(parameters={"goal": goal}, backend="mumps").cost for _ in range(3)]

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(costs, problems, goals))
    assert np.array(together) == pytest.approx(np.array(list(map(costs, problems, goals))))


def test_a_problem_and_its_solution_can_be_pickled():
    problem = chain(5)
    problem.subject_to(problem.pose("pose")[:3, 3] == problem.rotation("R")[:, 0])
    solution = problem.solve(Options(tolerance=1e-9))
    copy, copied = pickle.loads(pickle.dumps((problem, solution)))
    assert copy.solve(Options(tolerance=1e-9)).kkt_errors == solution.kkt_errors
    assert copy.solve(guess=copied, parameters={"goal": 0.5}).converged


def test_a_constraint_that_barely_binds_takes_fewer_steps_than_newtons():
    problem = Problem()
    x = problem.vector("x", 1, guess=1.0, lower=0.0)
    problem.minimise(x**2)
    default, plain = (
        problem.solve(Options(tolerance=1e-12, line_search=rule)) for rule in ("filter", "paper")
    )
    assert default.converged
    assert default["x"] == pytest.approx(0.0, abs=1e-5)
    assert default.iterations < 0.8 * plain.iterations
