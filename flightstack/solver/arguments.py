"""Checks on what callers pass in. Every error names the argument."""

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.errors import InputError

_ROTATION_TOLERANCE = 1e-5  # on the entries of RᵀR − I; admits matrices printed to six digits


def numbers(value: ArrayLike, key: str, *shapes: tuple[int, ...]) -> Array:
    """A copy as floats, which must have one of the shapes if any is given."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError("must be an array of numbers", key=key) from None
    if shapes and array.shape not in shapes:
        expected = " or ".join(str(shape) for shape in dict.fromkeys(shapes))
        raise InputError(f"has shape {array.shape}; expected {expected}", key=key)
    return array


def finite(value: ArrayLike, key: str, *shapes: tuple[int, ...]) -> Array:
    array = numbers(value, key, *shapes)
    if not np.isfinite(array).all():
        raise InputError("must be finite", key=key)
    return array


def not_nan(value: ArrayLike, key: str, *shapes: tuple[int, ...]) -> Array:
    array = numbers(value, key, *shapes)
    if np.isnan(array).any():
        raise InputError("must not be NaN", key=key)
    return array


def positive(value: ArrayLike, key: str, *shapes: tuple[int, ...]) -> Array:
    array = finite(value, key, *shapes)
    if not (array > 0.0).all():
        raise InputError("must be positive", key=key)
    return array


def rotations(value: ArrayLike, key: str, *shapes: tuple[int, ...]) -> Array:
    """One rotation matrix, or a stack of them."""
    array = finite(value, key, *shapes)
    skewed = np.abs(array.mT @ array - np.eye(3)).max(axis=(-2, -1)) > _ROTATION_TOLERANCE
    wrong = np.flatnonzero(skewed | (np.linalg.det(array) < 0.0))
    if len(wrong):
        where = f"{key}[{wrong[0]}]" if array.ndim > 2 else key
        raise InputError("is not a rotation matrix (orthonormal, determinant +1)", key=where)
    return array


def bounds(
    lower: ArrayLike | None, upper: ArrayLike | None, key: str, size: int, allow_equal: bool = False
) -> tuple[Array, Array]:
    """Each is a scalar or a vector; None or infinity is no bound. `key` has {} for the side."""
    low, high = key.replace("{}", "lower", 1), key.replace("{}", "upper", 1)
    pair = []
    for value, name, absent in ((lower, low, -np.inf), (upper, high, np.inf)):
        array = not_nan(absent if value is None else value, name, (), (size,))
        pair.append(np.full(size, array))
    equal = allow_equal & (pair[0] == pair[1]) & np.isfinite(pair[0])
    if not (equal | (pair[0] < pair[1])).all():
        raise InputError(f"must be below {high}" + allow_equal * ", or equal and finite", key=low)
    return pair[0], pair[1]
