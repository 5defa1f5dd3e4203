import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

from flightstack.lie import so3, symbolic
from flightstack.lie.manifold import Chart, Poses, Product, Rotations, Vectors, as_matrix

AXIS = np.array([2.0, -3.0, 6.0]) / 7.0
# Both sides of the switches to a series, and right up to 180°.
ANGLES = [0.0, 1e-9, 1e-4, 0.0316, 0.0317, 0.0632, 0.0633, 1.0, 2.5, np.pi - 1e-2]


def value(expression, symbol, at):
    return np.array(ca.Function("value", [symbol], [expression])(at))


@pytest.mark.parametrize("angle", [*ANGLES, np.pi - 1e-9])
@pytest.mark.parametrize("axis", [AXIS, *np.eye(3), -AXIS])
def test_exp_and_log_match_the_numeric_ones(angle, axis):
    vector, entries = ca.SX.sym("vector", 3), ca.SX.sym("entries", 9)
    rotation = so3.exp(angle * axis)
    assert value(symbolic.exp(vector), vector, angle * axis) == pytest.approx(rotation, abs=2e-15)
    logarithm = value(symbolic.log(as_matrix(entries)), entries, rotation.ravel())
    assert logarithm.ravel() == pytest.approx(angle * axis, abs=2e-15)


@pytest.mark.parametrize("angle", ANGLES)
def test_a_pose_retracts_by_the_matrix_exponential(angle):
    pose, twist = np.eye(4), np.zeros((4, 4))
    pose[:3, :3], pose[:3, 3] = so3.exp([0.3, 2.0, -1.0]), [1.0, -2.0, 0.5]
    twist[:3, :3], twist[:3, 3] = so3.hat(angle * AXIS), [0.4, 0.1, -0.7]
    tangent = ca.SX.sym("tangent", 6)
    retracted = Poses().retract(ca.SX(np.append(pose[:3, :3], pose[:3, 3])), tangent)
    moved = value(retracted, tangent, np.append(angle * AXIS, twist[:3, 3])).ravel()
    expected = pose @ expm(twist)
    assert moved == pytest.approx(np.append(expected[:3, :3], expected[:3, 3]), abs=1e-13)


@pytest.mark.parametrize("angle", ANGLES)
def test_derivatives_match_finite_differences_on_the_manifold(angle):
    manifold = Product([Rotations(), Poses(), Vectors(2)])
    point, tangent = ca.SX.sym("point", 23), ca.SX.sym("tangent", 11)
    turn = symbolic.log(as_matrix(point).T @ as_matrix(point[9:]))
    scalar = ca.dot(turn, point[18:21]) * point[21] + ca.sin(point[22] * point[19]) * point[1]
    first = so3.exp([1.0, -2.0, 0.4])
    at = np.concatenate([first, first @ so3.exp(angle * AXIS), [0.5, -1, 2, 0.7, 0.2]], axis=None)
    along = ca.Function(
        "along", [tangent], [ca.substitute(scalar, point, manifold.retract(ca.SX(at), tangent))]
    )

    steps = 1e-4 * np.eye(11)
    gradient = [float(along(a) - along(-a)) / 2e-4 for a in steps]
    hessian = [
        [float(along(a + b) - along(a - b) - along(b - a) + along(-a - b)) / 4e-8 for b in steps]
        for a in steps
    ]
    chart = Chart(manifold, point)
    assert value(chart.gradient(scalar), point, at).ravel() == pytest.approx(gradient, abs=1e-7)
    assert value(chart.jacobian(scalar), point, at).ravel() == pytest.approx(gradient, abs=1e-7)
    assert value(chart.hessian(scalar), point, at) == pytest.approx(np.array(hessian), abs=2e-6)


@pytest.mark.parametrize("angle", [*ANGLES, np.pi - 1e-9])
def test_the_closed_form_derivatives_of_log_are_those_of_log(angle):
    entries, weights = ca.SX.sym("entries", 9), ca.SX([0.7, -1.1, 0.4])
    chart, rotation, at = Chart(Rotations(), entries), as_matrix(entries), so3.exp(angle * AXIS)
    logarithm = symbolic.log(rotation)
    automatic = chart.jacobian(logarithm), chart.hessian(ca.dot(weights, logarithm))
    for ours, theirs in zip(symbolic.log_derivatives(rotation, weights), automatic, strict=True):
        assert np.abs(value(ours - theirs, entries, at.ravel())).max() < 1e-11
