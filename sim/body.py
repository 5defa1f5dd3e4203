"""A rigid box on a floor with stands, integrated by PyBullet."""

import math
from collections.abc import Sequence

import numpy as np

from flightstack.arrays import ZERO, Array, Four, Three
from flightstack.config.airframe import GRAVITY
from flightstack.reference.solids import Solid

from .scene import Scene, bullet, heading_xyzw
from .ticks import TICK

_FLOOR_HALF_SIZE = (1000.0, 1000.0, 5.0)  # m; unlike a plane, a box costs nothing until it is near
_TOUCHING, _CLEAR = 0.001, 0.005  # m, under the lowest corner


class Body:
    """The state is that of the centre of mass, at the end of the last step."""

    position: Three  # m, world
    velocity: Three  # m/s, world
    quaternion_xyzw: Four
    rows: tuple[float, ...]  # the rotation matrix, row by row
    rates: Three  # rad/s, body

    def __init__(
        self,
        mass: float,
        inertia: Three,
        half_size: Three,
        floor_point: Three,
        yaw: float,
        stands: Sequence[Solid] = (),
    ) -> None:
        """Stand the box upright on the floor at `floor_point`, or on the stand that is there."""
        self.mass, self.inertia, self.half_size = mass, inertia, half_size
        x, y, self.floor = floor_point
        self._radius = math.hypot(*half_size)
        self.on_ground = True  # it touches the floor or a stand
        self.near_solid = False  # it may touch something else in the next step
        self.specific_force: Three = (0.0, 0.0, GRAVITY)  # m/s², body, mean over the last step

        self.scene = scene = Scene()
        floor = Solid("the floor", (x, y, self.floor - _FLOOR_HALF_SIZE[2]), _FLOOR_HALF_SIZE)
        scene.add(floor, yielding=mass)
        self._stands = {scene.add(each, yielding=mass): each for each in stands}
        self._id, self._client = scene.add_free_box(mass, inertia, half_size), scene.client
        self.ground = self._ground_under((x, y, math.inf))  # m, world: the surface under it
        self.place((x, y, self.ground + half_size[2]), heading_xyzw(yaw))

    @property
    def rotation(self) -> Array:
        return np.array(self.rows).reshape(3, 3)

    @property
    def tilt(self) -> float:
        return math.acos(min(max(self.rows[8], -1.0), 1.0))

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
        if self.on_ground or self.near_solid:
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
        self.scene.close()

    def _read_state(self) -> None:
        body, client = self._id, self._client
        self.position, self.quaternion_xyzw = bullet.getBasePositionAndOrientation(body, client)
        self.velocity, (x, y, z) = bullet.getBaseVelocity(body, client)
        self.rows = bullet.getMatrixFromQuaternion(self.quaternion_xyzw)
        self.rates = self.to_body(x, y, z)
        height = self.position[2] - self.floor
        gap = _CLEAR if self.on_ground else _TOUCHING
        self.on_ground = height < self._radius + gap and height < self._depth() + gap
        if self._stands:
            self.ground = self._ground_under(self.position)
            self.on_ground = self.on_ground or self._touches_stand(gap)

    def _depth(self) -> float:
        """m, from the centre down to the lowest corner."""
        (a, b, c), (x, y, z) = self.rows[6:], self.half_size
        return abs(a) * x + abs(b) * y + abs(c) * z

    def _ground_under(self, point: Three) -> float:
        ground, (x, y, z) = self.floor, point
        for stand in self._stands.values():
            (cx, cy, cz), (length, width, height) = stand.center, stand.half_size
            if abs(x - cx) <= length and abs(y - cy) <= width and z > cz:
                ground = max(ground, cz + height)
        return ground

    def _touches_stand(self, gap: float) -> bool:
        return any(
            self.position[2] - self._radius - gap < stand.center[2] + stand.half_size[2]
            and bullet.getClosestPoints(self._id, handle, gap, physicsClientId=self._client)
            for handle, stand in self._stands.items()
        )
