"""The conversions at the edge. Ours: world z up, body forward-left-up, quaternions w first.

PX4's north-east-down world and forward-right-down body are ours turned half a turn about x, so its
"north" is the arena's x axis. A Y-up stream is ours turned a quarter turn about x. Both turns apply
to world and body alike, so a quaternion's vector part converts like any other vector.
"""

from collections.abc import Sequence

from flightstack.arrays import Four, Three


def flip_vector(vector: Sequence[float]) -> Three:
    """Between our axes and PX4's, either way, in the world or the body."""
    x, y, z = vector
    return x, -y, -z


def flip_quaternion(wxyz: Sequence[float]) -> Four:
    """Between our attitude and PX4's, either way."""
    return wxyz[0], *flip_vector(wxyz[1:])


def vector_from_mocap(vector: Sequence[float], up_axis: str) -> Three:
    x, y, z = vector
    return (x, -z, y) if up_axis == "y" else (x, y, z)


def quaternion_from_mocap(xyzw: Sequence[float], up_axis: str) -> Four:
    """As w, x, y, z."""
    return xyzw[3], *vector_from_mocap(xyzw[:3], up_axis)
