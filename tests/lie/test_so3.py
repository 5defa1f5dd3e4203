import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flightstack.lie import so3


@pytest.fixture(params=[0.0, 1e-12, 1e-7, 0.3, 2.0, np.pi - 1e-7, np.pi - 1e-11])
def vectors(request):
    axes = np.vstack([np.eye(3), np.random.default_rng(0).normal(size=(30, 3))])
    return request.param * axes / np.linalg.norm(axes, axis=1, keepdims=True)


def test_exp_agrees_with_scipy(vectors):
    expected = Rotation.from_rotvec(vectors).as_matrix()
    np.testing.assert_allclose([so3.exp(each) for each in vectors], expected, atol=1e-14)
    np.testing.assert_allclose(so3.exp_many(vectors), expected, atol=1e-14)


def test_log_inverts_exp(vectors):
    rotations = so3.exp_many(vectors)
    np.testing.assert_allclose([so3.log(each) for each in rotations], vectors, atol=1e-13)
    np.testing.assert_allclose(so3.log_many(rotations), vectors, atol=1e-13)


def test_quaternions_of_any_sign_and_length_give_one_rotation(vectors):
    rotations = so3.exp_many(vectors)
    expected = Rotation.from_rotvec(vectors).as_quat(canonical=True, scalar_first=True)
    np.testing.assert_allclose(so3.to_quaternions_wxyz(rotations), expected, atol=1e-14)
    np.testing.assert_allclose(so3.from_quaternions_wxyz(-3 * expected), rotations, atol=1e-14)
    for rotation, quaternion in zip(rotations, expected, strict=True):
        np.testing.assert_allclose(so3.to_quaternion_wxyz(rotation), quaternion, atol=1e-14)
        np.testing.assert_allclose(so3.from_quaternion_wxyz(-3 * quaternion), rotation, atol=1e-14)


def test_hat_is_the_cross_product():
    left, right = np.array([1.0, -2.0, 3.0]), np.array([0.5, 4.0, -1.0])
    np.testing.assert_array_equal(so3.hat(left) @ right, np.cross(left, right))
    np.testing.assert_array_equal(so3.cross(left, right), np.cross(left, right))
    np.testing.assert_array_equal(so3.vee(so3.hat(left)), left)


def test_positive_yaw_turns_left_pitch_dips_the_nose_and_roll_lifts_the_left_side():
    assert so3.from_yaw_pitch_roll(0.1)[1, 0] > 0
    assert so3.from_yaw_pitch_roll(0.0, pitch=0.1)[2, 0] < 0
    assert so3.from_yaw_pitch_roll(0.0, roll=0.1)[2, 1] > 0


def test_heading_and_tilt_survive_pitching_past_the_vertical():
    rotation = so3.from_yaw_pitch_roll(2.5, pitch=-2.0)
    assert so3.heading(rotation) == pytest.approx(2.5)
    assert so3.tilt(rotation) == pytest.approx(2.0)
