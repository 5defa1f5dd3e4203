"""One PyBullet world, and the fixed solids in it."""

import math
import os
from importlib import import_module
from typing import Any

from flightstack.arrays import Array, Four, Three
from flightstack.config.airframe import GRAVITY
from flightstack.reference.solids import Solid

from .ticks import TICK

SUBSTEPS = 2  # of PyBullet, in each tick
# Legs and frames give way, so that an impact lasts some 15 ms and the IMU sees it. Assumed.
_CONTACT_FREQUENCY, _CONTACT_DAMPING_RATIO = 220.0, 0.7  # rad/s, on four corners
_ANY_DISTANCE = 1e4  # m


def _import_quietly(name: str) -> Any:
    """PyBullet's C code prints its build date on standard error."""
    terminal, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 2)
        return import_module(name)
    finally:
        os.dup2(terminal, 2)
        os.close(terminal)
        os.close(nowhere)


bullet = _import_quietly("pybullet")


def heading_xyzw(yaw: float) -> Four:
    return 0.0, 0.0, math.sin(0.5 * yaw), math.cos(0.5 * yaw)


class Scene:
    def __init__(self) -> None:
        self.client = bullet.connect(bullet.DIRECT)
        self._own = {"physicsClientId": self.client}
        bullet.setGravity(0.0, 0.0, -GRAVITY, **self._own)
        bullet.setPhysicsEngineParameter(
            fixedTimeStep=TICK, numSubSteps=SUBSTEPS, numSolverIterations=10, **self._own
        )

    def add(self, solid: Solid, *, yielding: float | None = None) -> int:
        """A fixed sphere or box: rigid, or `yielding` to a body of that mass."""
        if solid.is_sphere:
            shape = bullet.createCollisionShape(bullet.GEOM_SPHERE, solid.radius, **self._own)
        else:
            shape = self._box(solid.half_size)
        # In maximal coordinates a fixed body costs nothing until it is near.
        handle: int = bullet.createMultiBody(
            0.0,
            shape,
            -1,
            solid.center,
            heading_xyzw(solid.yaw),
            useMaximalCoordinates=True,
            **self._own,
        )
        bullet.changeDynamics(handle, -1, lateralFriction=1.0, **self._own)
        if yielding is not None:
            corner_mass = 0.25 * yielding
            bullet.changeDynamics(
                handle,
                -1,
                contactStiffness=corner_mass * _CONTACT_FREQUENCY**2,
                contactDamping=2.0 * _CONTACT_DAMPING_RATIO * corner_mass * _CONTACT_FREQUENCY,
                **self._own,
            )
        return handle

    def add_free_box(self, mass: float, inertia: Three, half_size: Three) -> int:
        handle: int = bullet.createMultiBody(mass, self._box(half_size), **self._own)
        # Left alone, PyBullet damps all motion and takes the inertia from the collision shape.
        bullet.changeDynamics(
            handle,
            -1,
            mass=mass,
            localInertiaDiagonal=inertia,
            linearDamping=0.0,
            angularDamping=0.0,
            lateralFriction=0.6,
            maxJointVelocity=300.0,
            **self._own,
        )
        return handle

    def add_disc(self, radius: float, half_height: float) -> int:
        """A shape to measure distances from, which touches nothing."""
        shape: int = bullet.createCollisionShape(
            bullet.GEOM_CYLINDER, radius=radius, height=2.0 * half_height, **self._own
        )
        return shape

    def move(self, handle: int, position: Three | Array, yaw: float) -> None:
        bullet.resetBasePositionAndOrientation(handle, position, heading_xyzw(yaw), self.client)

    def distance(self, shape: int, position: Three, quaternion_xyzw: Four, handle: int) -> float:
        """m from a shape at this pose to a solid; negative if they overlap."""
        points = bullet.getClosestPoints(
            -1,
            handle,
            _ANY_DISTANCE,
            collisionShapeA=shape,
            collisionShapePositionA=position,
            collisionShapeOrientationA=quaternion_xyzw,
            **self._own,
        )
        return float(min((point[8] for point in points), default=_ANY_DISTANCE))

    def close(self) -> None:
        if self.client is not None:
            bullet.disconnect(self.client)
            self.client = None

    def _box(self, half_size: Three) -> int:
        return int(bullet.createCollisionShape(bullet.GEOM_BOX, halfExtents=half_size, **self._own))
