"""What the stand-in believes of its pose: the truth, in the frame of the poses forwarded to it."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.lie import so3

from ..world import World
from .protocol import Message, mavlink, swap_axes, swap_rotation_axes

# PX4's estimator never sees the mocap type.
_ESTIMATOR_TYPES = range(mavlink.MAV_ESTIMATOR_TYPE_VIO + 1)
_FRAMES_DOWN = (mavlink.MAV_FRAME_LOCAL_NED, mavlink.MAV_FRAME_LOCAL_FRD)
_TILT_AGREEMENT = math.cos(math.radians(45.0))


class Navigation:
    """Everything here is north-east-down and forward-right-down."""

    def __init__(self, world: World) -> None:
        self._body = world.body
        self._turn, self._shift = np.eye(3), -np.array(swap_axes(world.body.position))

    @property
    def position(self) -> Array:
        return self._turn @ swap_axes(self._body.position) + self._shift

    @property
    def velocity(self) -> Array:
        return self._turn @ swap_axes(self._body.velocity)

    @property
    def rotation(self) -> Array:
        return self._turn @ swap_rotation_axes(self._body.rotation)

    def fuse(self, message: Message, *, align: bool) -> bool:
        """Whether PX4's estimator would use this pose. With `align`, adopt its origin and north."""
        if message.get_type() == "VISION_POSITION_ESTIMATE":
            rotation = so3.from_yaw_pitch_roll(message.yaw, message.pitch, message.roll)
        elif (
            message.estimator_type in _ESTIMATOR_TYPES
            and message.frame_id in _FRAMES_DOWN
            and 0.0 < math.hypot(*message.q) < math.inf
        ):
            rotation = so3.from_quaternion_wxyz(message.q)
        else:
            return False
        position = np.array([message.x, message.y, message.z])
        true_rotation = swap_rotation_axes(self._body.rotation)
        # A pose in the wrong axes contradicts the IMU about where down is.
        if not (np.isfinite(position).all() and rotation[2] @ true_rotation[2] > _TILT_AGREEMENT):
            return False
        if align:
            self._turn = so3.from_yaw_pitch_roll(so3.heading(rotation @ true_rotation.T))
            self._shift = position - self._turn @ swap_axes(self._body.position)
        return True
