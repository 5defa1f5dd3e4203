"""The fast path's own interface, against closed forms, the general solver and the interpreter."""

import pickle
import threading

import casadi as ca
import numpy as np
import pytest

from flightstack.errors import FlightstackError, InputError
from flightstack.lie import so3, symbolic
from flightstack.solver import Options, Problem, StageProblem, Status

STEPS = 9
BALLS = np.array([[0.5, 0.25, 0.05, 0.2], [0.1, 0.6, 0.0, 0.1]])
GOAL = np.array([1.0, 0.6, 0.2])
TIGHT = Options(tolerance=1e-9)


def twist(turn, shift):
    return ca.blockcat([[symbolic.exp(turn), shift], [ca.SX.zeros(1, 3), 1]])


def glider(balls=BALLS, gate=(4,)):
    """A pose that flies along its x axis, with a term of every kind. Its 9 states fill no lanes."""
    problem = StageProblem()
    step = problem.state("step", guess=0.2, lower=0.05, upper=0.5, free=True)
    pose = problem.pose("pose")
    speed, heat = problem.state("speed", upper=1.2), problem.state("heat")
    turn = problem.input("turn", 3, lower=[0.0, -2.0, -2.0], upper=[0.0, 2.0, 2.0])
    push = problem.input("push", lower=-3.0, upper=3.0)
    wind, drag = problem.parameter("wind", 0.0), problem.constant("drag", 0.3)
    ball = problem.each("balls", balls)
    next_speed = problem.next(speed)
    problem.dynamics(step, step)
    problem.dynamics(pose, pose @ twist(step * turn, ca.vertcat(step * (next_speed + wind), 0, 0)))
    problem.dynamics(speed, residual=next_speed - speed - step * (push - drag * next_speed**3))
    problem.dynamics(heat, heat + step * ca.tanh(push) ** 2)
    problem.minimise(step)
    problem.minimise(0.05 * (ca.sumsqr(turn) + push**2) + 0.1 * (next_speed - speed) ** 2)
    problem.minimise(heat, at=-1)
    problem.subject_to(pose[:3, 3] == GOAL, at=-1, name="goal")
    problem.subject_to(push * speed <= 0.6, name="power")
    problem.subject_to(ca.norm_2(pose[:3, 3] - ball[:3]) >= ball[3], name="clear")
    problem.bound(pose[2, 3], lower=0.3, at=gate, penalty=20.0, name="high")
    return problem


def glider_in_general_form(wind):
    problem = Problem()
    step = problem.vector("step", 1, guess=0.2, lower=0.05, upper=0.5)
    pose, speed, heat, cost = ca.SX(np.eye(4)), 0.5, 0.0, (STEPS + 1) * step
    for k in range(STEPS):
        turn = ca.vertcat(0, problem.vector(f"turn{k}", 2, lower=-2.0, upper=2.0))
        push = problem.vector(f"push{k}", 1, lower=-3.0, upper=3.0)
        after = problem.vector(f"speed{k}", 1, guess=0.5, upper=1.2)
        problem.subject_to(after == speed + step * (push - 0.3 * after**3))
        problem.subject_to(push * speed <= 0.6)
        cost += 0.05 * (ca.sumsqr(turn) + push**2) + 0.1 * (after - speed) ** 2
        pose = pose @ twist(step * turn, ca.vertcat(step * (after + wind[k]), 0, 0))
        speed, heat = after, heat + step * ca.tanh(push) ** 2
        for ball in BALLS:
            problem.subject_to(ca.norm_2(pose[:3, 3] - ball[:3]) >= ball[3])
        if k + 1 == 4:
            excess = problem.vector("excess", 1)
            problem.subject_to(pose[2, 3] + excess >= 0.3)
            cost += 10.0 * excess**2
    problem.subject_to(pose[:3, 3] == GOAL)
    problem.minimise(cost + heat)
    return problem


START = {"speed": 0.5}


@pytest.fixture
def solver():
    return glider().solver(STEPS)


def test_it_finds_the_general_solvers_optimum(solver):
    wind = np.linspace(0.0, 0.2, STEPS + 1)
    solver.parameters["wind"] = wind
    ours = solver.solve(START, options=TIGHT)
    assert solver.compiled
    assert ours.converged
    guess = {f"turn{k}": ours["turn"][k, 1:] + 0.02 for k in range(STEPS)}
    theirs = glider_in_general_form(wind).solve(Options(1e-9, initial_barrier=1e-3), guess=guess)
    assert theirs.converged
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)
    assert ours["step"] == pytest.approx(theirs["step"][0], rel=1e-5)
    assert ours["pose"][-1, :3, 3] == pytest.approx(GOAL, abs=1e-8)
    assert not ours["turn"][:, 0].any()  # equal bounds
    assert ours.multipliers["goal"][-1] == pytest.approx(theirs.equality_multipliers[-3:], abs=1e-4)
    assert np.flatnonzero(ours.multipliers["high"]).tolist() == [4]


@pytest.mark.parametrize("steps", [4, 5, 7])
def test_the_interpreter_takes_the_same_steps(steps):
    problem = glider()
    solvers = [problem.solver(steps, backend) for backend in ("riccati", "interpreted")]
    guess = solvers[0].solve(START).shifted(0.5)
    for iterations in (1, 3, 100):
        ours, theirs = (each.solve(START, guess, Options(1e-7, iterations)) for each in solvers)
        assert ours.status is theirs.status
        assert ours.kkt_errors[:2] == pytest.approx(theirs.kkt_errors[:2], rel=1e-3)
        for one, other in zip(ours.iterate, theirs.iterate, strict=True):
            assert one == pytest.approx(other, rel=1e-3, abs=1e-4)
    assert ours.converged


def test_data_selects_no_other_kernel():
    digest = glider().transcription().model.digest
    assert glider(np.zeros((0, 4)), gate=[2, 3]).transcription().model.digest == digest
    other = glider()
    other.minimise(1e-9 * other.declared.states["heat"].now)
    assert other.transcription().model.digest != digest


@pytest.mark.parametrize("backend", ["riccati", "interpreted"])
def test_bounds_and_tables_change_between_solves(backend):
    solver = glider().solver(STEPS, backend)
    first = solver.solve(START)
    solver.lower["high"] = -np.inf
    solver.lower["goal"][-1] = solver.upper["goal"][-1] = 1.2, 0.0, 0.0
    solver.parameters["balls"][5, 0] = 0.65, 0.01, 0.0, 0.15  # it is there for one node only
    second = solver.solve(START, first)
    assert second.converged
    position = second["pose"][:, :3, 3]
    assert position[-1] == pytest.approx([1.2, 0.0, 0.0], abs=1e-6)
    assert np.linalg.norm(position[5] - [0.65, 0.01, 0.0]) == pytest.approx(0.15, abs=1e-4)
    assert not second.multipliers["high"].any()


def test_a_goal_out_of_reach_is_infeasible(solver):
    solver.lower["goal"][-1] = solver.upper["goal"][-1] = 9.0, 0.0, 0.0
    assert solver.solve(START).status is Status.INFEASIBLE


def test_a_solution_warm_starts_and_shifts(solver):
    cold = solver.solve(START)
    warm = solver.solve(START, cold, Options(initial_barrier=1e-6))
    assert warm.converged
    assert warm.iterations <= 3 < cold.iterations
    later, between = cold.shifted(), cold.shifted(0.5)
    assert np.array_equal(later["pose"][:-1], cold["pose"][1:])
    assert np.array_equal(later["push"][-2:], cold["push"][[-1, -1]])
    assert np.array_equal(later.multipliers["power"][:-1], cold.multipliers["power"][1:])
    first, middle, second = (
        it[:3, :3] for it in (cold["pose"][1], between["pose"][1], cold["pose"][2])
    )
    assert first.T @ middle == pytest.approx(so3.exp(0.5 * so3.log(first.T @ second)))


@pytest.mark.parametrize("backend", ["riccati", "interpreted"])
def test_a_free_rotation_and_a_limit_that_is_nan_elsewhere(backend):
    problem, wanted = StageProblem(), so3.exp([0.3, -1.0, 0.5])
    rotation, level = problem.rotation("rotation", free=True), problem.state("level", free=True)
    rise = problem.input("rise", lower=0.1)
    problem.dynamics(rotation, so3.exp([0.0, 0.0, 0.2]) @ rotation)
    problem.dynamics(level, level + rise)
    problem.minimise(ca.sumsqr(rotation - wanted) + level, at=0)
    problem.minimise(rise)
    problem.subject_to(level >= -0.5)
    problem.subject_to(ca.sqrt(level) >= 1.0, at=-1)
    solution = problem.solver(3, backend).solve(guess={"level": [-0.4, -0.2, 0.5, 2.0]})
    assert solution.converged
    assert solution["rotation"][0] == pytest.approx(wanted, abs=1e-5)
    assert solution["level"][-1] == pytest.approx(1.0, abs=1e-5)
    assert solution["level"][0] >= -0.5
    assert solution.cost == pytest.approx(1.0, abs=1e-5)


def test_solvers_and_solutions_are_pickled_with_their_numbers(solver):
    solver.parameters["drag"], solver.upper["speed"] = 0.1, 0.7
    solution = solver.solve(START)
    copy, guess = pickle.loads(pickle.dumps((solver, solution)))
    assert copy.solve(START).cost == solution.cost
    assert copy.solve(START, guess).cost == solver.solve(START, solution).cost
    model = pickle.loads(pickle.dumps(glider())).transcription().model
    assert model.digest == glider().transcription().model.digest


def test_a_shared_solver_refuses_a_second_thread(solver):
    inside, leave = threading.Event(), threading.Event()

    class Slow(dict):
        def items(self):
            inside.set()
            leave.wait(10.0)
            return super().items()

    thread = threading.Thread(target=solver.solve, args=(Slow(START),))
    thread.start()
    inside.wait(10.0)
    with pytest.raises(FlightstackError, match="busy"):
        solver.solve(START)
    leave.set()
    thread.join()
    assert solver.solve(START).converged


@pytest.mark.parametrize(
    ("message", "mistake"),
    [
        ("declared already", lambda p, x, u: p.state("x")),
        ("has no dynamics", lambda p, x, u: (p.state("y"), p.solver(3))),
        ("given already", lambda p, x, u: p.dynamics(x, x)),
        ("whole state", lambda p, x, u: p.dynamics(u, x)),
        (r"expected \(3, 3\)", lambda p, x, u: p.dynamics(p.rotation("r"), x)),
        ("no next state", lambda p, x, u: p.dynamics(p.state("y"), residual=u)),
        (
            "determine",
            lambda p, x, u: (p.dynamics(p.state("y"), residual=p.next(x[0])), p.solver(3)),
        ),
        ("only this node", lambda p, x, u: p.next(u)),
        ("not of this problem", lambda p, x, u: p.minimise(ca.SX.sym("stray"))),
        ("expected a scalar", lambda p, x, u: p.minimise(x)),
        ("only constraints", lambda p, x, u: p.minimise(p.each("rows", [[1.0]]))),
        ("comparison", lambda p, x, u: p.subject_to(x)),
        ("chain", lambda p, x, u: p.subject_to(ca.le(u >= 0, 1 + u))),
        ("numbers as bounds", lambda p, x, u: p.bound(x, lower=u)),
        ("must be below", lambda p, x, u: p.bound(x, 1.0, 0.0)),
        ("node's number", lambda p, x, u: p.bound(x, 0.0, at=0.5)),
        ("0 to 2", lambda p, x, u: (p.bound(u, 0.0, at=3), p.solver(3))),
        ("would be skipped", lambda p, x, u: (p.subject_to(x == 1.0, at=0), p.solver(3))),
        ("steps", lambda p, x, u: p.solver(0)),
    ],
)
def test_a_mistake_in_a_problem_is_named(message, mistake):
    problem = StageProblem()
    x, u = problem.state("x", 2), problem.input("u")
    problem.dynamics(x, x + u)
    with pytest.raises(InputError, match=message):
        mistake(problem, x, u)


@pytest.mark.parametrize(
    ("message", "mistake"),
    [
        ("has no 'sped'", lambda s: s.solve({"sped": 1.0})),
        ("has no 'push'", lambda s: s.solve({"push": 1.0})),
        (r"start\['speed'\]: must be finite", lambda s: s.solve({"speed": np.nan})),
        (r"start\['pose'\]: is not a rotation", lambda s: s.solve({"pose": np.diag([2, 1, 1, 1])})),
        (
            r"guess\['turn'\]: has shape",
            lambda s: s.solve(guess={"turn": np.zeros((STEPS + 1, 3))}),
        ),
        ("has 4 steps", lambda s: s.solve(guess=glider().solver(4).solve())),
        (r"parameters\['wind'\]: has shape", lambda s: s.parameters.__setitem__("wind", [1, 2])),
        (r"parameters\['wind'\]: must", lambda s: (s.parameters["wind"].fill(np.nan), s.solve())),
        (r"upper\['power'\]: must", lambda s: (s.upper["power"].fill(np.nan), s.solve())),
        (r"lower\['push'\]: must not be above", lambda s: (s.lower["push"].fill(4.0), s.solve())),
        ("a solution is a guess", lambda s: s.solve(s.solve())),
        ("guess: must be a solution", lambda s: s.solve({}, TIGHT)),
        ("options: must be", lambda s: s.solve(options={"tolerance": 1.0})),
        (r"start\['pose'\]: has shape", lambda s: s.solve({"pose": np.zeros(12)})),
        ("has no 'gaol'", lambda s: s.solve()["gaol"]),
    ],
)
def test_a_mistake_in_a_solve_is_named(solver, message, mistake):
    with pytest.raises(InputError, match=message):
        mistake(solver)


@pytest.mark.parametrize(("cost", "row"), [(1e-7, 1.0), (1e7, 1.0), (1.0, 1e-8), (1e-5, 1e7)])
@pytest.mark.parametrize("backend", ["riccati", "interpreted"])
def test_the_units_of_the_cost_and_of_a_limit_do_not_matter(backend, cost, row):
    problem = StageProblem()
    x, u = problem.state("x"), problem.input("u")
    weight, unit = problem.constant("weight", cost), problem.constant("unit", row)
    problem.dynamics(x, x + u)
    problem.minimise(weight * u**2)
    problem.subject_to(unit * (x - 2.0) >= 0.0, at=-1, name="far")
    problem.subject_to(unit * u <= 0.0, at=0, penalty=2.0 * cost / row**2)
    solution = problem.solver(2, backend).solve()
    assert solution.converged
    assert solution["u"][:, 0] == pytest.approx([2 / 3, 4 / 3], rel=1e-5)
    assert solution.cost == pytest.approx(cost * 8 / 3, rel=1e-5)
    assert solution.multipliers["far"][-1] == pytest.approx(-8 / 3 * cost / row, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e6])
@pytest.mark.parametrize("backend", ["riccati", "interpreted"])
def test_the_units_of_an_input_do_not_matter(backend, unit):
    def swing_up(unit):
        problem = StageProblem()
        x, u = problem.state("x", 2), problem.input("u", lower=-0.9 * unit, upper=0.9 * unit)
        torque = u / problem.constant("unit", unit)
        problem.dynamics(x, x + 0.1 * ca.vertcat(x[1], torque - ca.sin(x[0])))
        problem.minimise(torque**2 + 0.1 * (x[0] - 3.0) ** 2)
        problem.subject_to(x == [np.pi, 0.0], at=-1)
        return problem.solver(60, backend).solve({"x": ca.DM([0.0, 0.0])})

    plain, scaled = swing_up(1.0), swing_up(unit)
    assert scaled.converged
    assert list(scaled) == ["x", "u"]
    assert scaled["u"] / unit == pytest.approx(plain["u"], abs=1e-3)
    assert scaled.multipliers["u"] * unit == pytest.approx(plain.multipliers["u"], abs=1e-3)


def test_every_elementary_function_compiles_or_is_named():
    def problem_with(*functions):
        problem = StageProblem()
        x, u = problem.state("x"), problem.input("u", guess=0.4, lower=0.1, upper=0.9)
        problem.dynamics(x, x + u)
        problem.minimise(
            sum((rank + 1) * function(u, x) for rank, function in enumerate(functions))
        )
        return problem

    of_one = "exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh atanh erf sqrt"
    of_two = "atan2 fmin fmax hypot copysign fmod remainder power eq ne logic_and logic_or"
    problem = problem_with(
        *(lambda u, x, name=name: getattr(ca, name)(u) for name in of_one.split()),
        *(lambda u, x, name=name: getattr(ca, name)(u, x) for name in of_two.split()),
        lambda u, x: ca.acosh(x + u) + ca.fabs(u - x) + ca.sign(u - x) + ca.floor(x) + ca.ceil(x),
        lambda u, x: ca.sin(9.0 * x) * ca.cos(7.0 * u) + u**2.5 + ca.if_else(u < x, u**3, x),
    )
    ours, theirs = (
        problem.solver(3, backend).solve({"x": 1.3}, options=Options(max_iterations=1))
        for backend in ("riccati", "interpreted")
    )
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-10)
    assert ours.kkt_errors == pytest.approx(theirs.kkt_errors, rel=1e-8)
    with pytest.raises(InputError, match="ERFINV"):
        problem_with(lambda u, x: ca.erfinv(u)).solver(3)
