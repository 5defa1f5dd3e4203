import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from flightstack.config.mocap import MocapSettings
from flightstack.hardware.frames import (
    flip_quaternion,
    flip_vector,
    quaternion_from_mocap,
    vector_from_mocap,
)
from flightstack.hardware.mocap.feed import Sieve
from flightstack.lie import so3

vectors = st.tuples(*[st.floats(-10.0, 10.0)] * 3)
rotations = vectors.map(Rotation.from_rotvec)
up_axes = st.sampled_from("yz")


@given(vectors, rotations)
def test_flipping_twice_changes_nothing(vector, rotation):
    wxyz = tuple(rotation.as_quat(scalar_first=True))
    assert flip_vector(flip_vector(vector)) == vector
    assert flip_quaternion(flip_quaternion(wxyz)) == wxyz


@given(vectors, rotations)
def test_px4s_attitude_turns_px4s_vectors(vector, rotation):
    theirs = Rotation.from_quat(
        flip_quaternion(rotation.as_quat(scalar_first=True)), scalar_first=True
    )
    assert_allclose(
        theirs.apply(flip_vector(vector)), flip_vector(rotation.apply(vector)), atol=1e-9
    )


@given(vectors, rotations, up_axes, st.sampled_from([1.0, -1.0]))
def test_our_attitude_turns_converted_mocap_vectors(vector, rotation, up_axis, sign):
    ours = so3.from_quaternion_wxyz(quaternion_from_mocap(sign * rotation.as_quat(), up_axis))
    turned = vector_from_mocap(rotation.apply(vector), up_axis)
    assert_allclose(ours @ vector_from_mocap(vector, up_axis), turned, atol=1e-9)


@given(vectors, vectors, up_axes)
def test_no_conversion_is_a_mirror(first, second, up_axis):
    for convert in (flip_vector, lambda vector: vector_from_mocap(vector, up_axis)):
        product = np.cross(convert(first), convert(second))
        assert_allclose(product, convert(np.cross(first, second)), atol=1e-9)


anything = st.floats(width=32) | st.sampled_from([0.0, 0.5, 1.0])


@given(st.lists(st.tuples(st.floats(0.0, 1.0), *[anything] * 7), max_size=20), up_axes)
def test_whatever_the_stream_holds_poses_are_valid_and_in_order(frames, up_axis):
    sieve, last = Sieve(MocapSettings(up_axis=up_axis)), -1.0
    for capture, *values in frames:
        if pose := sieve.admit(capture, 0.9, values[:3], values[3:]):
            assert last < pose.time <= pose.arrival
            assert np.isfinite(pose.position).all() and pose.position.any()
            assert_allclose(pose.rotation @ pose.rotation.T, np.eye(3), atol=1e-9)
            last = pose.time
