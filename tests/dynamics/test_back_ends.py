"""The compiled kernel, the interpreted recursion and MUMPS must walk the same path."""

import os
from dataclasses import astuple

import numpy as np
import pytest

from flightstack.dynamics import StateLimits, kernels_available
from flightstack.solver import Options, Status
from flightstack.solver.riccati import system as riccati

LIMITS = {
    "none": None,
    "hard": StateLimits([-1, -1, 0], [1, 1, 2], 9.0, [[0.2, 0.0, 0.7, 0.15]]),
    "soft": StateLimits([-1, -1, 0.9], [1, 1, 2], 5.0, [[0.2, 0.0, 0.7, 0.15]], penalty=50.0),
}


@pytest.fixture(params=["interpreted", "mumps"])
def other(request):
    if request.param == "mumps":
        pytest.importorskip("mumps")
    return request.param


@pytest.fixture
def fresh_kernels():
    riccati.loaded_kernels.clear()
    yield
    riccati.loaded_kernels.clear()


def assert_same(first, second, tolerance):
    assert (first.status, first.iterations) == (second.status, second.iterations)
    assert first.cost == pytest.approx(second.cost, rel=tolerance)
    for field in ("trajectory", "multipliers"):
        pairs = zip(astuple(getattr(first, field)), astuple(getattr(second, field)), strict=True)
        for ours, theirs in pairs:
            scale = max(1.0, np.abs(theirs).max(initial=0.0))
            assert np.abs(ours - theirs).max(initial=0.0) < tolerance * scale


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("group", ["SO3xR3", "SE3"])
@pytest.mark.parametrize("actuated", [False, True])
def test_the_newton_steps_agree_to_rounding(task, disturb, other, group, actuated, limits):
    task = (task.fully_actuated() if actuated else task).but(steps=np.linspace(0.02, 0.06, 11))
    choices = {"group": group, "limits": LIMITS[limits]}
    compiled, peer = task.solver(**choices), task.solver(**choices, backend=other)
    assert compiled.compiled
    assert not peer.compiled
    # With this much noise in the multipliers the inertia needs correcting.
    guess = disturb(compiled.solve(task.start, task.reference), 0.3)
    for iterations in (1, 3):
        arguments = task.start, task.reference, guess, Options(max_iterations=iterations)
        assert_same(compiled.solve(*arguments), peer.solve(*arguments), 1e-9)


@pytest.mark.parametrize("stages", [1, 2, 3, 4, 5, 8, 9])
@pytest.mark.parametrize("bounds", [(0.0, 3.0), (None, None)])
def test_any_horizon_fills_the_vector_lanes(task, stages, bounds):
    task = task.but(steps=(0.05,) * (stages + 1), bounds=bounds)
    result = task.solve()
    assert result.converged
    assert_same(result, task.solve(backend="interpreted"), 1e-7)


def test_restoration_agrees(task, other):
    limits = StateLimits(position_lower=[-1.0, -1.0, 0.78], rate_max=3.0)
    result, peer = task.solve(limits=limits), task.solve(limits=limits, backend=other)
    assert result.status is peer.status is Status.INFEASIBLE
    assert result.kkt_errors[:25] == pytest.approx(peer.kkt_errors[:25], rel=1e-4)
    lowest = [each.trajectory.position[:, 2].min() for each in (result, peer)]
    assert lowest[0] == pytest.approx(lowest[1], abs=1e-3)


def test_without_a_compiler_it_warns_and_runs_interpreted(task, fresh_kernels, monkeypatch, caplog):
    expected = task.solve()
    riccati.loaded_kernels.clear()
    monkeypatch.setenv("CC", "no-such-compiler")
    assert not kernels_available()
    assert not task.solver().compiled
    assert "no working C compiler" in caplog.text
    assert_same(task.solve(), expected, 1e-7)


def test_two_lanes_take_the_same_steps_as_four(task, fresh_kernels, monkeypatch):
    task, limits = task.but(steps=(0.05,) * 12), LIMITS["soft"]
    expected = task.solve(limits=limits)
    riccati.loaded_kernels.clear()
    monkeypatch.setenv("CC", f"{os.environ.get('CC') or 'cc'} -DLANES=2")
    assert task.solver().compiled
    assert_same(task.solve(limits=limits), expected, 1e-8)


@pytest.mark.parametrize(
    "recast",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda array: array.astype(">f8"),
        lambda array: array.astype(np.longdouble),
        lambda array: array[::-1].copy()[::-1],
        lambda array: array.repeat(2, axis=0)[::2],
        lambda array: array.repeat(2, axis=-1)[..., ::2],
    ],
)
def test_the_kernel_reads_arguments_in_any_layout(task, disturb, recast):
    solver, options = task.solver(), Options(max_iterations=2)
    guess = disturb(solver.solve(task.start, task.reference), 0.1).trajectory
    records = task.start, task.reference, guess
    expected = solver.solve(*records, options)
    for index, record in enumerate(records):
        changed = list(records)
        changed[index] = type(record)(*map(recast, astuple(record)))
        assert_same(task.solver().solve(*changed, options), expected, 1e-14)
