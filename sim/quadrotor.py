"""The physics: motors, rotors and air, acting on the rigid body."""

import math

from flightstack.arrays import ZERO, Four, Three
from flightstack.config.airframe import Airframe
from flightstack.config.arena import Arena
from flightstack.errors import InputError

from .body import Body
from .motors import Motors
from .net import Net
from .rotors import Rotors
from .settings import SimSettings

# All assumed.
_BOX = (0.65, 0.65, 0.3)  # half the collision box, in airframe radii: it just fits the sphere
_GROUND_EFFECT_MAX = 0.2  # of the thrust
_RESTING_LOAD = 0.2  # of the weight: a smaller force does not move a vehicle on the ground
_STILL = 1e-3  # m/s and rad/s


class Quadrotor:
    def __init__(self, airframe: Airframe, settings: SimSettings, arena: Arena) -> None:
        self.motors, self.rotors = Motors(airframe, settings), Rotors(airframe, settings)
        # The surroundings and the faults set these four.
        self.wind: Three = settings.wind  # m/s, world
        self.push = ZERO  # N, world
        self.stuck = False  # once on the ground, it stays there
        self.net: Net | None = None  # that holds it

        self._center_of_mass = settings.center_of_mass if any(settings.center_of_mass) else None
        # Cheeseman and Bennett's (R / 4h)², for one rotor with the disc area of all four.
        self._cushion = settings.ground_effect_scale * (0.5 * airframe.rotor_radius) ** 2
        self._cushion_max = settings.ground_effect_scale * _GROUND_EFFECT_MAX
        self._resting_force = _RESTING_LOAD * airframe.weight * settings.mass_scale
        self.body = _stand_body(airframe, settings, arena)

    def step(self, throttles: Four) -> None:
        """Advance one tick with each motor's throttle, 0 to 1."""
        body = self.body
        speeds, yaw_spin_up = self.motors.step(throttles)
        (vx, vy, vz), (wx, wy, wz) = body.velocity, self.wind
        airspeed = body.to_body(vx - wx, vy - wy, vz - wz)
        force, torque = self.rotors.wrench(
            speeds, yaw_spin_up, airspeed, body.rates, self._ground_effect()
        )
        if self._center_of_mass is not None:
            (x, y, z), (fx, fy, fz) = self._center_of_mass, force
            torque = _add(torque, (z * fy - y * fz, x * fz - z * fx, y * fx - x * fy))
        if self.push is not ZERO:
            force = _add(force, body.to_body(*self.push))
        if self.net is not None:
            pull, twist = self.net.wrench()
            force, torque = _add(force, pull), _add(torque, twist)
        if body.on_ground and (self.stuck or self._is_resting(force)):
            body.hold()
        else:
            body.step(force, torque)

    def _ground_effect(self) -> float:
        """The factor on the thrust; it fades as the rotors turn away from the ground."""
        body = self.body
        height, upright = body.position[2] - body.ground, body.rows[8]
        if upright <= 0.0 or height <= 0.0:
            return 1.0
        gain = self._cushion / (height * height)
        return 1.0 + upright * (gain if gain < self._cushion_max else self._cushion_max)

    def _is_resting(self, force: Three) -> bool:
        """Whether it lies flat and nothing could move it, which spares the contact solver."""
        body = self.body
        return (
            math.hypot(*force) < self._resting_force
            and self.net is None
            and abs(body.rows[8]) > 1.0 - 1e-5
            and body.position[2] - body.ground < body.half_size[2] + 1e-4
            and math.hypot(*body.velocity, *body.rates) < _STILL
        )


def _add(first: Three, second: Three) -> Three:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


def _stand_body(airframe: Airframe, settings: SimSettings, arena: Arena) -> Body:
    x, y, yaw = settings.start(arena)
    lower, upper, radius = arena.lower, arena.upper, airframe.radius
    if not (
        lower[0] + radius < x < upper[0] - radius and lower[1] + radius < y < upper[1] - radius
    ):
        raise InputError("must leave the vehicle inside the arena", key="sim.start_position")
    (xx, yy, zz), (scale_x, scale_y, scale_z) = airframe.inertia, settings.inertia_scale
    return Body(
        airframe.mass * settings.mass_scale,
        (xx * scale_x, yy * scale_y, zz * scale_z),
        (_BOX[0] * radius, _BOX[1] * radius, _BOX[2] * radius),
        (x, y, arena.floor_center[2]),
        yaw,
        [each.solid(arena.floor_center[2]) for each in settings.stand],
    )
