"""SO(3) on NumPy arrays. A rotation is a 3×3 matrix that takes body vectors to the world.

The single-rotation functions work on Python floats, which at this size is several times faster
than NumPy. The `_many` forms take stacks.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array

_SMALL_ANGLE = 1e-8


def hat(vector: ArrayLike) -> Array:
    """The matrix with hat(a) @ b = a × b."""
    x, y, z = np.asarray(vector).tolist()
    return np.array((0.0, -z, y, z, 0.0, -x, -y, x, 0.0)).reshape(3, 3)


def vee(matrix: Array) -> Array:
    """The vector of a matrix's skew-symmetric part; the inverse of `hat`."""
    (_, xy, xz), (yx, _, yz), (zx, zy, _) = matrix.tolist()
    return np.array([0.5 * (zy - yz), 0.5 * (xz - zx), 0.5 * (yx - xy)])


def cross(left: Array, right: Array) -> Array:
    """left × right; `np.cross` takes twenty times as long."""
    (a, b, c), (x, y, z) = left.tolist(), right.tolist()
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])


def exp(rotation_vector: ArrayLike) -> Array:
    """The rotation by |v| radians about v. Non-finite input gives NaN and does not raise."""
    x, y, z = np.asarray(rotation_vector).tolist()
    angle = math.hypot(x, y, z)
    if not math.isfinite(angle):
        return np.full((3, 3), math.nan)
    scale = 0.5 if angle < _SMALL_ANGLE else math.sin(0.5 * angle) / angle
    return _matrix(math.cos(0.5 * angle), scale * x, scale * y, scale * z)


def log(rotation: Array) -> Array:
    """The rotation vector, of length at most π. The quaternion keeps it exact near 180°."""
    w, x, y, z = _quaternion(rotation)
    sine = math.hypot(x, y, z)
    scale = 2.0 if sine < _SMALL_ANGLE else 2.0 * math.atan2(sine, w) / sine
    return np.array([scale * x, scale * y, scale * z])


def angle_between(first: Array, second: Array) -> float:
    """The geodesic distance, in radians."""
    return math.hypot(*log(first.T @ second).tolist())


def from_quaternion_wxyz(quaternion: ArrayLike) -> Array:
    """The rotation of a Hamilton quaternion of any non-zero length and either sign."""
    w, x, y, z = np.asarray(quaternion).tolist()
    length = math.hypot(w, x, y, z)
    return _matrix(w / length, x / length, y / length, z / length)


def to_quaternion_wxyz(rotation: Array) -> Array:
    """The unit quaternion with w ≥ 0."""
    return np.array(_quaternion(rotation))


def from_yaw_pitch_roll(yaw: float, pitch: float = 0.0, roll: float = 0.0) -> Array:
    """Rz(yaw) Ry(pitch) Rx(roll). With forward-left-up axes, positive pitch is nose down."""
    return exp((0.0, 0.0, yaw)) @ exp((0.0, pitch, 0.0)) @ exp((roll, 0.0, 0.0))


def heading(rotation: Array) -> float:
    """The yaw left after the shortest turn to level, in (−π, π]; undefined only upside down."""
    (xx, xy, _), (yx, yy, _), _ = rotation.tolist()
    return math.atan2(yx - xy, xx + yy)


def tilt(rotation: Array) -> float:
    """The angle between the body's z axis and the world's, in radians."""
    return math.atan2(math.hypot(rotation[0, 2], rotation[1, 2]), rotation[2, 2])


def exp_many(rotation_vectors: Array) -> Array:
    """`exp` of (..., 3), as (..., 3, 3)."""
    squares = (rotation_vectors * rotation_vectors).sum(axis=-1, keepdims=True)
    angle = np.maximum(np.sqrt(squares), _SMALL_ANGLE)
    vector = np.sin(0.5 * angle) / angle * rotation_vectors
    return from_quaternions_wxyz(np.concatenate([np.cos(0.5 * angle), vector], axis=-1))


def log_many(rotations: Array) -> Array:
    """`log` of (..., 3, 3), as (..., 3)."""
    quaternions = to_quaternions_wxyz(rotations)
    vector = quaternions[..., 1:]
    half_angle = np.arctan2(np.linalg.norm(vector, axis=-1, keepdims=True), quaternions[..., :1])
    return np.asarray(2.0 * vector / np.sinc(half_angle / np.pi))


def from_quaternions_wxyz(quaternions: Array) -> Array:
    """`from_quaternion_wxyz` of (..., 4), as (..., 3, 3)."""
    stack = quaternions.shape[:-1]
    products = (quaternions[..., :, None] * quaternions[..., None, :]).reshape(*stack, 16)
    scaled = products @ _PRODUCTS_TO_MATRIX
    return np.asarray(scaled[..., :9] / scaled[..., 9:]).reshape(*stack, 3, 3)


def to_quaternions_wxyz(rotations: Array) -> Array:
    """`to_quaternion_wxyz` of (..., 3, 3), as (..., 4)."""
    stack = rotations.shape[:-2]
    # 4 q qᵀ is affine in R. Every row is a multiple of q; the longest is the best conditioned.
    outer = (rotations.reshape(-1, 9) @ _MATRIX_TO_PRODUCTS).reshape(-1, 4, 4) + np.eye(4)
    rows = outer[np.arange(len(outer)), np.einsum("nii->ni", outer).argmax(axis=1)]
    length = np.copysign(np.linalg.norm(rows, axis=1, keepdims=True), rows[:, :1])
    return np.asarray(rows / length).reshape(*stack, 4)


def _matrix(w: float, x: float, y: float, z: float) -> Array:
    """The rotation matrix of a quaternion, times the quaternion's squared length."""
    first = w * w + x * x - y * y - z * z, 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)
    second = 2.0 * (x * y + w * z), w * w - x * x + y * y - z * z, 2.0 * (y * z - w * x)
    third = 2.0 * (x * z - w * y), 2.0 * (y * z + w * x), w * w - x * x - y * y + z * z
    return np.array(first + second + third).reshape(3, 3)


def _quaternion(rotation: Array) -> tuple[float, float, float, float]:
    """Shepperd's method: the row of 4 q qᵀ with the largest diagonal entry, normalised."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    trace = xx + yy + zz
    if trace >= max(xx, yy, zz):
        w, x, y, z = 1.0 + trace, zy - yz, xz - zx, yx - xy
    elif xx >= yy and xx >= zz:
        w, x, y, z = zy - yz, 1.0 + 2.0 * xx - trace, xy + yx, xz + zx
    elif yy >= zz:
        w, x, y, z = xz - zx, xy + yx, 1.0 + 2.0 * yy - trace, yz + zy
    else:
        w, x, y, z = yx - xy, xz + zx, yz + zy, 1.0 + 2.0 * zz - trace
    length = math.copysign(math.hypot(w, x, y, z), w)
    return w / length, x / length, y / length, z / length


# `_matrix` is a quadratic form, so polarising it gives R as a linear map of the products q_i q_j.
# The stacked conversions are then one matrix product each.
_BILINEAR = np.array(
    [(_matrix(*(a + b)) - _matrix(*(a - b))).ravel() / 4.0 for a in np.eye(4) for b in np.eye(4)]
)
_PRODUCTS_TO_MATRIX = np.column_stack([_BILINEAR, np.eye(4).ravel()])
_MATRIX_TO_PRODUCTS = _BILINEAR.T
