from dataclasses import replace

import numpy as np
import pytest

from flightstack.dynamics import RigidBody, StateLimits
from flightstack.errors import InputError
from flightstack.solver import Options


def key_of(call):
    with pytest.raises(InputError) as caught:
        call()
    return caught.value.key


@pytest.mark.parametrize(
    ("key", "wrong"),
    [
        ("mass", 0.0),
        ("mass", "heavy"),
        ("inertia", [1.0, 1.0]),
        ("inertia", [1.0, -1.0, 1.0]),
        ("inertia", np.triu(np.ones((3, 3)))),
        ("allocation", np.eye(3)),
        ("gravity", np.nan),
    ],
)
def test_a_wrong_body(key, wrong):
    right = {"mass": 1.0, "inertia": [1.0, 1.0, 1.0], "allocation": np.eye(4)}
    assert key_of(lambda: RigidBody.quadrotor(**right | {key: wrong})) == key


@pytest.mark.parametrize(
    ("key", "changes", "choices"),
    [
        ("step_lengths", {"steps": (0.05,)}, {}),
        ("step_lengths", {"steps": (0.05, 0.0)}, {}),
        ("step_lengths", {"steps": 0.05}, {}),
        ("input_lower", {"bounds": (3.0, 0.0)}, {}),
        ("input_upper", {"bounds": (0.0, np.nan)}, {}),
        ("input_upper", {"bounds": (0.0, [1.0, 2.0])}, {}),
        ("group", {}, {"group": "SO2"}),
        ("backend", {}, {"backend": "gpu"}),
        ("limits.position_lower", {}, {"limits": StateLimits([0, 0, 2], [1, 1, 1])}),
        ("limits.rate_max", {}, {"limits": StateLimits(rate_max=-1.0)}),
        ("limits.spheres", {}, {"limits": StateLimits(spheres=[0, 0, 0, 1])}),
        ("limits.spheres", {}, {"limits": StateLimits(spheres=[[0, 0, 0, -1]])}),
        ("limits.penalty", {}, {"limits": StateLimits(penalty=0.0)}),
    ],
)
def test_a_wrong_set_up(task, key, changes, choices):
    assert key_of(lambda: task.but(**changes).solver(**choices)) == key


@pytest.mark.parametrize("wrong", [-1.0, np.inf, [1.0, 2.0], np.ones((20, 3))])
def test_wrong_weights(task, wrong):
    weights = replace(task.weights, velocity=wrong)
    assert key_of(task.but(weights=weights).solver) == "weights.velocity"


@pytest.mark.parametrize("backend", ["riccati", "interpreted"])
@pytest.mark.parametrize("argument", ["start", "reference", "guess"])
@pytest.mark.parametrize(
    ("field", "spoil"),
    [
        ("position", lambda array: array[..., :2]),
        ("position", lambda array: array * np.nan),
        ("velocity", lambda array: array + np.inf),
        ("velocity", lambda array: None),
        ("rotation", lambda array: 1.001 * array),
        ("rotation", lambda array: array * np.nan),
        ("rotation_step", lambda array: -array),
    ],
)
def test_wrong_data(task, backend, argument, field, spoil):
    arguments = {"start": task.start, "reference": task.reference, "guess": task.reference}
    record = arguments[argument]
    arguments[argument] = replace(record, **{field: spoil(getattr(record, field))})
    solver = task.solver(backend=backend)
    assert key_of(lambda: solver.solve(**arguments)).partition("[")[0] == f"{argument}.{field}"
    assert solver.solve(task.start, task.reference, None, Options(max_iterations=0)).cost < 100.0


@pytest.mark.parametrize("wrong", [[0.0, np.nan, 0.0], np.zeros((21, 3)), 1.0])
def test_a_wrong_acceleration(task, wrong):
    assert key_of(lambda: task.solve(None, Options(), wrong)) == "acceleration"


@pytest.mark.parametrize(
    ("key", "wrong"),
    [
        ("tolerance", 0.0),
        ("initial_barrier", np.nan),
        ("max_iterations", -1),
        ("time_budget", -1.0),
        ("line_search", "exact"),
    ],
)
def test_wrong_options(key, wrong):
    assert key_of(lambda: Options(**{key: wrong})) == key
