import json
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, replace

import numpy as np
import pytest

from flightstack.dynamics import RigidBody, StateLimits, Weights
from flightstack.errors import InputError
from flightstack.lie import so3
from flightstack.solver import Options, Status

UNCHECKED = Options(check_values=False)


def test_the_benchmark_converges_to_its_best_costs_cold_and_from_noise(task, disturb, shared_data):
    problems = json.loads((shared_data / "benchmark" / "stabilize-1000.json").read_text())
    airframe, cases = problems["airframe"], problems["cases"]
    task = task.but(
        body=RigidBody.quadrotor(*(airframe[k] for k in ("mass", "inertia", "allocation")))
    )
    solver, reference = task.solver(), task.reference
    costs = []
    for case in cases:
        start = task.but(
            turn=case["rotvec"], position=case["position"], velocity=case["velocity"]
        ).start
        cold = solver.solve(start, reference)
        noisy = [solver.solve(start, reference, disturb(cold, noise)) for noise in (0.1, 0.2, 0.3)]
        assert all(result.converged for result in (cold, *noisy))
        costs.append([result.cost / case["best_cost"] for result in (cold, *noisy)])
    assert (np.abs(np.array(costs) - 1.0) < 0.01).mean(axis=0).min() >= 0.98


@pytest.mark.parametrize("line_search", ["filter", "paper"])
@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.6, 0, 0.8)])
@pytest.mark.parametrize("from_reference", [False, True])
def test_it_converges_from_exactly_180_degrees(task, axis, line_search, from_reference):
    task = task.but(turn=np.pi * np.array(axis))
    result = task.solve(
        task.reference if from_reference else None, Options(line_search=line_search)
    )
    rotation = result.trajectory.rotation
    assert result.converged
    assert rotation.mT @ rotation == pytest.approx(task.reference.rotation, abs=1e-13)
    assert so3.tilt(rotation[-1]) < 0.8


def test_the_cost_is_as_documented(task):
    random = np.random.default_rng(0)
    weights = Weights(*random.uniform(0.1, 2.0, (4, 21, 3)), random.uniform(0.01, 0.1, (20, 4)))
    reference = task.reference
    reference.rotation[:], reference.rotation_step[:] = so3.exp([0.1, 0.2, 1]), so3.exp([0, 0, 0.1])
    result = task.but(weights=weights).solver().solve(task.start, reference)
    cost = 0.0
    for name, weight in vars(weights).items():
        actual, wanted = getattr(result.trajectory, name), getattr(reference, name)
        if name.startswith("rotation"):
            cost += 4.0 * (weight * so3.to_quaternions_wxyz(wanted.mT @ actual)[:, 1:] ** 2).sum()
        else:
            cost += 0.5 * (weight * (actual - wanted) ** 2).sum()
    assert result.converged
    assert result.cost == pytest.approx(cost, rel=1e-9)


def test_inputs_stay_in_their_bounds_even_when_unfinished(task, disturb):
    solved = task.solve()
    assert solved.trajectory.inputs.min() < 1e-4  # the bound is active
    for iterations in range(4):
        result = task.solve(disturb(solved, 0.3), Options(max_iterations=iterations))
        assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, iterations)
        assert 0.0 <= result.trajectory.inputs.min() <= result.trajectory.inputs.max() <= 3.0


@pytest.mark.parametrize(
    ("limits", "margin"),
    [
        (StateLimits(position_lower=[-9, -9, 0.76]), lambda motion: motion.position[:, 2] - 0.76),
        (
            StateLimits(position_upper=[9, -0.3, np.inf]),
            lambda motion: -0.3 - motion.position[:, 1],
        ),
        (
            StateLimits(rate_max=[9.0, 3.0, 9.0]),
            lambda motion: 3.0 - np.abs(so3.log_many(motion.rotation_step)[:, 1]) / 0.05,
        ),
        (
            StateLimits(spheres=[[5.0, 5.0, 5.0, 1.0], [0.3, 0.0, 0.9, 0.3]]),
            lambda motion: np.linalg.norm(motion.position - [0.3, 0.0, 0.9], axis=1) - 0.3,
        ),
    ],
    ids=["floor", "wall", "rate", "sphere"],
)
def test_a_hard_limit_holds_and_binds(task, limits, margin):
    task = task.but(turn=(0.0, 0.8, 0.0))
    assert margin(task.solve().trajectory).min() < -1e-3
    result = task.solve(limits=limits)
    assert result.converged
    assert -1e-6 < margin(result.trajectory).min() < 1e-4


def test_a_start_outside_is_infeasible_if_hard_and_climbs_back_if_soft(task):
    task = task.but(turn=(0.0, 0.2, 0.0))
    floor = StateLimits(position_lower=[-9.0, -9.0, 1.5])
    assert task.solve(limits=floor).status is Status.INFEASIBLE
    result = task.solve(limits=replace(floor, penalty=1e3))
    assert result.converged
    assert result.trajectory.inputs[0].sum() > 10.0
    assert result.trajectory.position[-5:, 2].min() > 1.49


def test_a_start_at_a_spheres_centre_gets_out(task):
    task = task.but(turn=(0.0, 0.0, 0.0), velocity=(0.0, 0.0, 0.0))
    result = task.solve(limits=StateLimits(spheres=[[*task.position, 0.3]], penalty=300.0))
    assert result.converged
    assert np.linalg.norm(result.trajectory.position[8] - task.position) > 0.29


def test_a_result_warm_starts_the_multipliers(task):
    options = Options(tolerance=1e-4, initial_barrier=1e-5)
    solved = task.solve()
    warm, primal_only = task.solve(solved, options), task.solve(solved.trajectory, options)
    assert warm.converged
    assert warm.iterations <= 1 < primal_only.iterations
    assert task.solve(solved, limits=StateLimits(rate_max=20.0)).converged  # other limits will do


def test_a_spent_time_budget_returns_the_guess(task):
    result = task.solve(task.reference, Options(time_budget=0.0))
    assert (result.status, result.iterations) == (Status.TIME_LIMIT, 0)
    assert np.array_equal(result.trajectory.position[1:], task.reference.position[1:])


def test_single_iterations_chain_to_the_solution(task):
    solver, result = task.solver(), None
    for _ in range(60):
        result = solver.solve(task.start, task.reference, result, Options(1e-3, 1, None, 1e-3))
    assert result.converged
    assert result.cost == pytest.approx(task.solve().cost, rel=1e-2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("backend", ["riccati", "interpreted"])
@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("field", ["rotation", "position", "rotation_step", "velocity"])
def test_a_failed_solve_gives_a_status_and_does_not_poison_the_next(task, backend, poison, field):
    task = task.but(steps=(0.05,) * 7)
    solver = task.solver(backend=backend)
    before = solver.solve(task.start, task.reference)
    start = replace(task.start, **{field: poison * np.ones_like(getattr(task.start, field))})
    for guess in (None, before):
        failed = solver.solve(start, task.reference, guess, UNCHECKED)
        assert failed.status is Status.NUMERICAL_FAILURE
        after = solver.solve(task.start, task.reference, failed)
        assert np.array_equal(after.trajectory.inputs, before.trajectory.inputs)


def test_results_do_not_share_memory_with_the_solver(task):
    solver = task.solver()
    first = solver.solve(task.start, task.reference)
    position, multipliers = first.trajectory.position.copy(), first.multipliers.equality.copy()
    solver.solve(task.but(turn=(1.0, 0.0, 0.0)).start, task.reference, first)
    assert np.array_equal(first.trajectory.position, position)
    assert np.array_equal(first.multipliers.equality, multipliers)


def test_two_thousand_stages_converge(task):
    assert (
        task.but(steps=(0.01,) * 2001, weights=Weights(0.1, 1.0, 250.0, 0.5, 1e-2))
        .solve()
        .converged
    )


def turns_in_degrees(result):
    return np.degrees(np.linalg.norm(so3.log_many(result.trajectory.rotation_step), axis=1))


def test_no_converged_body_turns_a_quarter_turn_in_a_step(task):
    task, random = task.but(weights=Weights(1, 1, 1, 1, 1)), np.random.default_rng(0)
    solver = task.solver()
    for axis in random.normal(size=(200, 3)):
        turn = axis * random.uniform(0.0, np.pi) / np.linalg.norm(axis)
        result = solver.solve(task.but(turn=turn).start, task.reference)
        assert result.converged
        assert turns_in_degrees(result).max() < 85.01
    spinning = task.but(rates=(np.radians(100.0) / 0.05, 0.0, 0.0))
    assert solver.solve(spinning.start, task.reference).status is Status.INFEASIBLE


@pytest.mark.parametrize("factor", [1e-8, 1e-4, 1e3, 1e6, 1e10])
def test_the_unit_of_the_cost_does_not_matter(task, factor):
    def solve(factor, guess=None):
        weights = Weights(*(factor * weight for weight in astuple(task.weights)))
        limits = StateLimits(rate_max=5.0, penalty=0.1 * factor)
        return task.but(weights=weights).solve(guess, limits=limits)

    plain, scaled = solve(1.0), solve(factor)
    assert scaled.converged
    assert scaled.iterations < 2.5 * plain.iterations
    assert scaled.cost == pytest.approx(factor * plain.cost, rel=1e-5)
    assert scaled.multipliers.equality / factor == pytest.approx(
        plain.multipliers.equality, abs=2e-3
    )
    assert solve(factor, scaled).iterations < scaled.iterations


def test_a_wrench_pushes_sideways_too(task):
    wrench = task.body.wrench + np.outer([0, 0, 0, 0.3, -0.2, 0], np.ones(4))
    motion = task.but(body=replace(task.body, wrench=wrench)).solve().trajectory
    pushed = np.matvec(motion.rotation[1:], motion.inputs @ wrench[3:].T) / task.body.mass
    assert np.diff(motion.velocity, axis=0) / 0.05 == pytest.approx(pushed - [0, 0, 9.81], abs=1e-4)


def test_full_weight_matrices_price_what_the_manual_says(task):
    random = np.random.default_rng(0)
    roots = [random.normal(size=shape) for shape in [(3, 3), (21, 3, 3), (3, 3), (3, 3), (4, 4)]]
    weights = Weights(*(root @ root.mT for root in roots))
    result, reference = task.but(weights=weights).solve(), task.reference
    assert result.converged
    cost = 0.0
    for name, weight in vars(weights).items():
        value, wanted = getattr(result.trajectory, name), getattr(reference, name)
        if name.startswith("rotation"):
            error = 2.0 * np.sqrt(2.0) * so3.to_quaternions_wxyz(wanted.mT @ value)[:, 1:]
        else:
            error = value - wanted
        cost += 0.5 * np.vecdot(error, np.matvec(weight, error)).sum()
    assert result.cost == pytest.approx(cost, rel=1e-9)
    with pytest.raises(InputError, match="semidefinite"):
        task.but(weights=replace(weights, position=np.ones((3, 3)) - np.eye(3))).solver()


def test_equal_bounds_fix_an_input_and_infinite_limits_are_none(task):
    fixed = task.but(turn=(0.1, 0.0, 0.0), bounds=([0.5, 0, 0, 0], [0.5, 3, 3, 3])).solve()
    assert fixed.converged
    assert (fixed.trajectory.inputs[:, 0] == 0.5).all()
    open_space = StateLimits([-np.inf] * 3, np.inf, np.inf)
    assert task.solve(limits=open_space).cost == task.solve().cost


def test_planes_and_a_known_torque(task):
    solver, ceiling = task.solver(limits=StateLimits(plane_count=1)), [[0.0, 0.0, 1.0, 0.9]]
    task = task.but(turn=(0.0, 0.0, 0.0))
    result = solver.solve(task.start, task.reference, planes=ceiling, torque=[0.004, 0.0, 0.0])
    assert result.converged
    assert result.trajectory.position[:, 2].max() == pytest.approx(0.9, abs=1e-4)
    roll_torque = result.trajectory.inputs[-5:] @ task.body.wrench[0]
    assert roll_torque.mean() == pytest.approx(-0.004, rel=0.2)
    again = solver.solve(task.start, task.reference, planes=ceiling)
    assert abs((again.trajectory.inputs[-5:] @ task.body.wrench[0]).mean()) < 1e-3  # none is left
    with pytest.raises(InputError, match="planes"):
        solver.solve(task.start, task.reference)


@pytest.mark.parametrize("backend", ["riccati", "interpreted"])
def test_a_solver_is_pickled(task, backend):
    solver = task.solver(limits=StateLimits(rate_max=6.0, penalty=3.0), backend=backend)
    copy = pickle.loads(pickle.dumps(solver))
    assert copy.compiled == solver.compiled
    results = [each.solve(task.start, task.reference) for each in (solver, copy)]
    assert results[0].kkt_errors == results[1].kkt_errors


def test_threads_can_share_a_solver(task):
    solver, starts = task.solver(), [task.but(turn=(0.1 * k, 1, 0)).start for k in range(20)] * 5

    def cost(start):
        return solver.solve(start, task.reference).cost

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(cost, starts)) == list(map(cost, starts))


@pytest.mark.parametrize("hold_gil", [False, True])
def test_other_threads_run_during_a_kernels_call_unless_it_holds_the_gil(task, hold_gil):
    solver = task.but(steps=(0.01,) * 500).solver(hold_gil=hold_gil)
    solver.solve(task.start, task.but(steps=(0.01,) * 500).reference)
    gate, ran = threading.Lock(), []
    gate.acquire()
    thread = threading.Thread(target=lambda: ran.append(gate.acquire()))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(100.0)  # so the thread runs only if this one lets go
    try:
        thread.start()
        gate.release()
        for _ in range(500 if hold_gil else 100_000):
            if not ran:
                solver._solver._system.linearise()
        assert bool(ran) != hold_gil
    finally:
        sys.setswitchinterval(interval)
        thread.join()
