import sys

import casadi as ca
import numpy as np
import pytest

from flightstack.errors import InputError
from flightstack.lie import so3
from flightstack.solver import Options, Problem, Status
from flightstack.solver.progress import Progress

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["dense", "mumps"])
def backend(request):
    if request.param == "mumps":
        pytest.importorskip("mumps")
    return request.param


def euclidean(guess, cost, *constraints, **bounds):
    problem = Problem()
    x = problem.vector("x", len(guess), guess, **bounds)
    problem.minimise(cost(x))
    for constraint in constraints:
        problem.subject_to(constraint(x))
    return problem


@pytest.mark.parametrize("angle", [0.0, 1.0, np.pi - 1e-3])
def test_a_rotation_fit_matches_the_singular_value_solution(backend, angle):
    random = np.random.default_rng(0)
    points = random.normal(size=(3, 10))
    seen = so3.exp([0.0, 0.6 * angle, 0.8 * angle]) @ points + random.normal(0.0, 0.1, (3, 10))
    problem = Problem()
    problem.minimise(ca.sumsqr(problem.rotation("R") @ points - seen))
    solution = problem.solve(Options(tolerance=1e-11), backend=backend)
    left, _, right = np.linalg.svd(seen @ points.T)
    assert solution.converged
    assert solution["R"] == pytest.approx(left @ right, abs=1e-10)


def test_a_product_of_all_three_groups_with_both_kinds_of_constraint(backend):
    problem = Problem()
    pose, rotation = problem.pose("pose"), problem.rotation("rotation")
    reach = problem.vector("reach", 1, lower=0.0, upper=2.0)
    target = problem.parameter("target", [1.0, 2.0, 2.0])
    problem.minimise(ca.sumsqr(pose[:3, 3] - target) + ca.sumsqr(rotation - pose[:3, :3]))
    problem.subject_to(pose[:3, 3] == reach * pose[:3, 2])  # it moves along its own z axis
    problem.subject_to(rotation[2, 2] >= 0.0)
    for point, cost in (([1.0, 2.0, 2.0], 1.0), ([0.0, -0.6, 0.8], 0.0)):
        solution = problem.solve(parameters={"target": point}, backend=backend)
        direction = np.array(point) / np.linalg.norm(point)
        assert solution.converged
        assert solution.cost == pytest.approx(cost, abs=1e-5)
        assert solution["pose"][:3, 2] == pytest.approx(direction, abs=1e-5)
        assert solution["rotation"] == pytest.approx(solution["pose"][:3, :3], abs=1e-5)


def test_a_matrix_parameter_keeps_its_layout_and_a_change_is_noticed():
    problem, wanted = Problem(), so3.exp([0.3, -1.0, 0.5])
    rotation = problem.rotation("R")
    problem.minimise(ca.sumsqr(rotation - problem.parameter("wanted", wanted)))
    assert problem.solve()["R"] == pytest.approx(wanted, abs=1e-6)
    problem.subject_to(rotation[2, 2] >= 0.9)
    assert problem.solve()["R"][2, 2] == pytest.approx(0.9, abs=1e-5)


@pytest.mark.parametrize("line_search", ["filter", "paper"])
def test_hock_schittkowski_71_with_its_multipliers(backend, line_search):
    problem = euclidean(
        [1.0, 5.0, 5.0, 1.0],
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        lambda x: x[0] * x[1] * x[2] * x[3] >= 25.0,
        lambda x: ca.sumsqr(x) == 40.0,
        lower=1.0,
        upper=5.0,
    )
    solution = problem.solve(Options(tolerance=1e-9, line_search=line_search), backend=backend)
    assert solution["x"] == pytest.approx([1.0, 4.7429996, 3.8211500, 1.3794083], abs=1e-6)
    assert solution.equality_multipliers == pytest.approx([0.1614686], abs=1e-6)
    assert solution.inequality_multipliers == pytest.approx([0.5522937], abs=1e-6)


def test_restoration_gets_past_the_example_of_waechter_and_biegler(backend, monkeypatch):
    problem = euclidean(
        [-2.0, 3.0, 1.0],
        lambda x: x[0],
        lambda x: x[0] ** 2 - x[1] == 1.0,
        lambda x: x[0] - x[2] == 0.5,
        lower=[-np.inf, 0.0, 0.0],
    )
    assert problem.solve(backend=backend)["x"] == pytest.approx([1.0, 0.0, 0.5], abs=1e-5)
    monkeypatch.setattr(Progress, "begin_restoration", lambda self: False)
    # Jammed, the matrix is singular to rounding, which throws MUMPS's iterate clear by chance.
    assert problem.solve(backend="dense").status is Status.STALLED


def test_second_order_correction_avoids_the_maratos_effect():
    problem = euclidean(
        [np.cos(0.1), np.sin(0.1)],
        lambda x: 2.0 * (ca.sumsqr(x) - 1.0) - x[0],
        lambda x: ca.sumsqr(x) == 1.0,
    )
    corrected, plain = problem.solve(), problem.solve(Options(line_search="paper"))
    assert corrected["x"] == pytest.approx([1.0, 0.0], abs=1e-6)
    assert corrected.iterations < plain.iterations


@pytest.mark.parametrize(
    ("constraints", "nearest"),
    [
        ([lambda x: x == 1.0, lambda x: x == 2.0], 1.5),
        ([lambda x: x**2 == -1.0], 0.0),
        ([lambda x: x <= 1.0, lambda x: x >= 1.001], 1.0005),
        ([lambda x: 1e3 * x <= 1e3, lambda x: 1e3 * x >= 2e3], 1.5),
    ],
)
def test_an_infeasible_problem_is_reported_at_its_least_violation(backend, constraints, nearest):
    solution = euclidean([3.0], lambda x: x, *constraints).solve(backend=backend)
    assert solution.status is Status.INFEASIBLE
    assert solution["x"] == pytest.approx([nearest], abs=1e-4)


def test_infeasibility_on_the_manifold(backend):
    problem = Problem()
    problem.subject_to(problem.rotation("R", so3.exp([1.0, 1.0, 0.0]))[2, 2] >= 1.5)
    solution = problem.solve(backend=backend)
    assert solution.status is Status.INFEASIBLE
    assert so3.tilt(solution["R"]) < 1e-3


def test_dependent_constraints(backend):
    problem = euclidean(
        [3.0, 1.0],
        ca.sumsqr,
        lambda x: x[0] + x[1] == 1.0,
        lambda x: 0.3 * x[0] + 0.3 * x[1] == 0.3,
    )
    assert problem.solve(backend=backend)["x"] == pytest.approx([0.5, 0.5])


def test_bounds_guard_a_logarithm_from_a_guess_outside_them():
    problem = euclidean([-1.0, 0.0], lambda x: x.T @ ca.log(x), lambda x: ca.sum1(x) == 1, lower=0)
    assert problem.solve()["x"] == pytest.approx([0.5, 0.5], abs=1e-6)


def test_nan_and_unboundedness_end_in_a_status(backend):
    problem = euclidean([-1.0], lambda x: (ca.sqrt(x) - 2.0) ** 2)
    assert problem.solve(backend=backend).status is Status.NUMERICAL_FAILURE
    assert problem.solve(guess={"x": [30.0]}, backend=backend)["x"] == pytest.approx([4.0], 1e-4)
    unbounded = euclidean([1.0], lambda x: x).solve(backend=backend)
    assert not unbounded.converged
    assert unbounded.cost < -1e9


def test_a_long_chain_is_the_same_on_both_back_ends():
    pytest.importorskip("mumps")
    problem, before, tip, cost = Problem(), np.eye(3), 0.0, 0.0
    for link in range(40):
        rotation = problem.rotation(f"R{link}", so3.exp([0.01 * link, 0.02 * link, 0.0]))
        problem.subject_to(ca.dot(rotation[:, 2], before[:, 2]) >= np.cos(0.06))
        tip, cost, before = tip + rotation[:, 2], cost + ca.sumsqr(rotation - before), rotation
    problem.subject_to(tip == np.array([24.0, 0.0, 22.0]))
    problem.minimise(cost)
    dense, sparse = problem.solve(backend="dense"), problem.solve(backend="mumps")
    assert dense.converged
    assert sparse.kkt_errors[:5] == pytest.approx(dense.kkt_errors[:5], rel=1e-7)
    assert sparse["R39"] == pytest.approx(dense["R39"], abs=1e-5)


def test_asking_for_mumps_without_it_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mumps", None)
    with pytest.raises(InputError, match=r"backend: .*flightstack\[mumps\]"):
        euclidean([1.0], ca.sumsqr).solve(backend="mumps")


@pytest.mark.parametrize(
    ("key", "mistake"),
    [
        ("name", lambda problem, x: problem.rotation("x")),
        ("guess of 'R'", lambda problem, x: problem.rotation("R", np.diag([1.0, 1.0, -1.0]))),
        ("guess of 'T'", lambda problem, x: problem.pose("T", np.eye(3))),
        ("guess of 'T'", lambda problem, x: problem.pose("T", 2.0 * np.eye(4))),
        ("size of 'y'", lambda problem, x: problem.vector("y", 0)),
        ("lower of 'y'", lambda problem, x: problem.vector("y", 2, lower=1.0, upper=0.0)),
        ("p", lambda problem, x: problem.parameter("p", np.nan)),
        ("cost", lambda problem, x: problem.minimise(x)),
        ("cost", lambda problem, x: problem.minimise(ca.MX.sym("other"))),
        ("cost", lambda problem, x: (problem.minimise(ca.SX.sym("other")), problem.solve())),
        ("constraint", lambda problem, x: problem.subject_to(x)),
        ("constraint", lambda problem, x: problem.subject_to((x >= 0.0) <= 1.0)),
        ("constraint", lambda problem, x: problem.subject_to(False)),
        ("guess", lambda problem, x: problem.solve(guess={"y": 0.0})),
        ("guess['x']", lambda problem, x: problem.solve(guess={"x": [0.0, np.inf]})),
        ("parameters", lambda problem, x: problem.solve(parameters={"p": 0.0})),
        ("backend", lambda problem, x: problem.solve(backend="riccati")),
    ],
)
def test_a_mistake_names_its_argument(key, mistake):
    problem = Problem()
    with pytest.raises(InputError) as caught:
        mistake(problem, problem.vector("x", 2))
    assert caught.value.key == key
