"""A rigid box on a floor, integrated by PyBullet."""

import math
import os
from importlib import import_module
from typing import Any

import numpy as np

from flightstack.arrays import ZERO, Array, Four, Three
from flightstack.config.airframe import GRAVITY

from .ticks import TICK

SUBSTEPS = 2  # of PyBullet, in each tick
_FLOOR_HALF_SIZE = (1000.0, 1000.0, 5.0)  # m; unlike a plane, a box costs nothing until it is near
_TOUCHING, _CLEAR = 0.001, 0.005  # m, under the lowest corner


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


class Body:
    """The state is that of the centre of mass, at the end of the last step."""

    position: Three  # m, world
    velocity: Three  # m/s, world
    quaternion_xyzw: Four
    rows: tuple[float, ...]  # the rotation matrix, row by row
    rates: Three  # rad/s, body

    def __init__(
        self, mass: float, inertia: Three, half_size: Three, floor_point: Three, yaw: float
    ) -> None:
        """Stand the box upright on the floor at `floor_point`."""
        self.mass, self.half_size = mass, half_size
        x, y, self.floor = floor_point
        self._radius = math.hypot(*half_size)
        self.on_ground = True
        self.specific_force: Three = (0.0, 0.0, GRAVITY)  # m/s², body, mean over the last step

        self._client = bullet.connect(bullet.DIRECT)
        own = {"physicsClientId": self._client}
        bullet.setGravity(0.0, 0.0, -GRAVITY, **own)
        bullet.setPhysicsEngineParameter(
            fixedTimeStep=TICK, numSubSteps=SUBSTEPS, numSolverIterations=10, **own
        )
        floor = self._add_box(0.0, _FLOOR_HALF_SIZE, (x, y, self.floor - _FLOOR_HALF_SIZE[2]))
        bullet.changeDynamics(floor, -1, lateralFriction=1.0, **own)
        self._id = self._add_box(mass, half_size, ZERO)
        # Left alone, PyBullet damps all motion and takes the inertia from the collision shape.
        bullet.changeDynamics(
            self._id,
            -1,
            mass=mass,
            localInertiaDiagonal=inertia,
            linearDamping=0.0,
            angularDamping=0.0,
            lateralFriction=0.6,
            maxJointVelocity=300.0,
            **own,
        )
        heading = (0.0, 0.0, math.sin(0.5 * yaw), math.cos(0.5 * yaw))
        self.place((x, y, self.floor + half_size[2]), heading)

    @property
    def rotation(self) -> Array:
        return np.array(self.rows).reshape(3, 3)

    @property
    def tilt(self) -> float:
        return math.acos(min(max(self.rows[8], -1.0), 1.0))

    def reach(self, axis: int) -> float:
        """How far the box extends from its centre along a world axis."""
        (a, b, c), (x, y, z) = self.rows[3 * axis : 3 * axis + 3], self.half_size
        return abs(a) * x + abs(b) * y + abs(c) * z

    def place(
        self, position: Three, quaternion_xyzw: Four, velocity: Three = ZERO, rates: Three = ZERO
    ) -> None:
        bullet.resetBasePositionAndOrientation(self._id, position, quaternion_xyzw, self._client)
        spin = np.reshape(bullet.getMatrixFromQuaternion(quaternion_xyzw), (3, 3)) @ rates
        bullet.resetBaseVelocity(self._id, velocity, spin.tolist(), self._client)
        self._read_state()

    def step(self, force: Three, torque: Three) -> None:
        """Advance one tick under gravity, contact, and a force and a torque in body axes."""
        body, client, (p, q, r), (fx, fy, fz) = self._id, self._client, self.rates, force
        # PyBullet holds a force still in the world for the whole tick: aim it at the tick's middle.
        half = 0.5 * TICK
        aimed = (
            fx + half * (q * fz - r * fy),
            fy + half * (r * fx - p * fz),
            fz + half * (p * fy - q * fx),
        )
        bullet.applyExternalForce(body, -1, aimed, ZERO, bullet.LINK_FRAME, client)
        bullet.applyExternalTorque(body, -1, torque, bullet.LINK_FRAME, client)
        bullet.stepSimulation(client)
        before = self.velocity
        self._read_state()
        if self.on_ground:
            x, y, z = ((new - old) / TICK for new, old in zip(self.velocity, before, strict=True))
            self.specific_force = self.to_body(x, y, z + GRAVITY)
        else:
            self.specific_force = (fx / self.mass, fy / self.mass, fz / self.mass)

    def hold(self) -> None:
        """Pass one tick without moving."""
        if self.velocity != ZERO or self.rates != ZERO:
            self.place(self.position, self.quaternion_xyzw)
        self.specific_force = self.to_body(0.0, 0.0, GRAVITY)

    def to_body(self, x: float, y: float, z: float) -> Three:
        xx, xy, xz, yx, yy, yz, zx, zy, zz = self.rows
        return (xx * x + yx * y + zx * z, xy * x + yy * y + zy * z, xz * x + yz * y + zz * z)

    def close(self) -> None:
        if self._client is not None:
            bullet.disconnect(self._client)
            self._client = None

    def _add_box(self, mass: float, half_size: Three, position: Three) -> int:
        own = {"physicsClientId": self._client}
        shape = bullet.createCollisionShape(bullet.GEOM_BOX, halfExtents=half_size, **own)
        return int(bullet.createMultiBody(mass, shape, basePosition=position, **own))

    def _read_state(self) -> None:
        body, client = self._id, self._client
        self.position, self.quaternion_xyzw = bullet.getBasePositionAndOrientation(body, client)
        self.velocity, (x, y, z) = bullet.getBaseVelocity(body, client)
        self.rows = bullet.getMatrixFromQuaternion(self.quaternion_xyzw)
        self.rates = self.to_body(x, y, z)
        height = self.position[2] - self.floor
        gap = _CLEAR if self.on_ground else _TOUCHING
        self.on_ground = height < self._radius + gap and height < self.reach(2) + gap
