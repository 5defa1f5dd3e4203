"""The physics: motors, battery and air, acting on the rigid body."""

import math

from flightstack.arrays import ZERO, Four, Three
from flightstack.config.airframe import Airframe
from flightstack.config.arena import Arena
from flightstack.errors import InputError

from .battery import Pack
from .body import Body
from .settings import SimSettings
from .ticks import MOTORS_OFF, TICK

# All assumed.
AIR_DENSITY = 1.2  # kg/m³
_BOX = (0.65, 0.65, 0.3)  # half the collision box, in airframe radii: it just fits the sphere
_DRAG_AREA = 0.4  # drag coefficient times area, in squared airframe radii
_EFFICIENCY = 0.5  # the ideal power of the rotors over the electrical power
_AVIONICS_POWER = 2.0  # W
_GROUND_EFFECT_MAX = 0.2  # of the thrust
_STILL = 1e-4  # m/s and rad/s


class Quadrotor:
    """Motors are in the airframe's order: front-right, rear-right, rear-left, front-left."""

    def __init__(self, airframe: Airframe, settings: SimSettings, arena: Arena) -> None:
        self.battery = Pack(airframe.battery, settings.battery_charge, settings.battery_drain_scale)
        self.forces = MOTORS_OFF  # N, of each motor in free air
        self.thrust = 0.0  # N, their sum
        # The surroundings and the faults set these four.
        self.motor_gains = settings.motor_gain
        self.wind: Three = settings.wind  # m/s, world
        self.push = ZERO  # N, world
        self.stuck = False  # once on the ground, it stays there

        curve = airframe.thrust_curve
        self._curve = (curve.curvature, curve.reference_voltage, curve.voltage_exponent)
        self._force_max = airframe.motor_force_max
        self._levers = airframe.levers
        self._center_of_mass = settings.center_of_mass
        self._follow = -math.expm1(-TICK / (airframe.motor_lag * settings.motor_lag_scale))
        # Momentum theory: the ideal power of a rotor is F^1.5 / √(2ρA).
        disc = math.pi * airframe.rotor_radius**2
        self._power_factor = 1.0 / (_EFFICIENCY * math.sqrt(2.0 * AIR_DENSITY * disc))
        self._linear_drag = tuple(settings.drag_scale * each for each in airframe.drag)
        area = _DRAG_AREA * airframe.radius**2
        self._quadratic_drag = settings.drag_scale * 0.5 * AIR_DENSITY * area
        # Cheeseman and Bennett's (R / 4h)², for one rotor with the disc area of all four.
        self._cushion = settings.ground_effect_scale * (0.5 * airframe.rotor_radius) ** 2
        self._cushion_max = settings.ground_effect_scale * _GROUND_EFFECT_MAX
        self._resting_thrust = 0.2 * airframe.weight * settings.mass_scale
        self.body = _stand_body(airframe, settings, arena)

    def step(self, throttles: Four) -> None:
        """Advance one tick with each motor's throttle, 0 to 1."""
        body = self.body
        a, b, c, d = self._spin_motors(throttles)
        if body.on_ground and (self.stuck or self._is_resting()):
            body.hold()
            return
        boost = self._ground_effect()
        thrust = boost * (a + b + c + d)
        fx, fy, fz = self.drag()
        if self.push is not ZERO:
            px, py, pz = body.to_body(*self.push)
            fx, fy, fz = fx + px, fy + py, fz + pz
        (roll_lever, pitch_lever, yaw_lever), (x, y, _) = self._levers, self._center_of_mass
        torque = (
            boost * roll_lever * (c + d - a - b) - y * thrust,
            boost * pitch_lever * (b + c - a - d) + x * thrust,
            yaw_lever * (b + d - a - c),
        )
        body.step((fx, fy, fz + thrust), torque)

    def drag(self) -> Three:
        """The air's force, in body axes: linear from the rotors, quadratic from the frame."""
        (vx, vy, vz), (wx, wy, wz) = self.body.velocity, self.wind
        x, y, z = self.body.to_body(wx - vx, wy - vy, wz - vz)
        frame = self._quadratic_drag * math.hypot(x, y, z)
        dx, dy, dz = self._linear_drag
        return ((dx + frame) * x, (dy + frame) * y, (dz + frame) * z)

    def _spin_motors(self, throttles: Four) -> Four:
        """Each motor's mean force over this tick."""
        curvature, reference_voltage, exponent = self._curve
        full = self._force_max * (self.battery.voltage / reference_voltage) ** exponent
        square, linear, follow = full * curvature, full * (1.0 - curvature), self._follow
        (ua, ub, uc, ud), (ga, gb, gc, gd), (a, b, c, d) = throttles, self.motor_gains, self.forces
        da = follow * (ga * ua * (square * ua + linear) - a)
        db = follow * (gb * ub * (square * ub + linear) - b)
        dc = follow * (gc * uc * (square * uc + linear) - c)
        dd = follow * (gd * ud * (square * ud + linear) - d)
        self.forces = (a + da, b + db, c + dc, d + dd)
        a, b, c, d = a + 0.5 * da, b + 0.5 * db, c + 0.5 * dc, d + 0.5 * dd
        self.thrust = a + b + c + d
        power = self._power_factor * (a**1.5 + b**1.5 + c**1.5 + d**1.5)
        self.battery.draw(_AVIONICS_POWER + power)
        return a, b, c, d

    def _ground_effect(self) -> float:
        """The factor on the thrust; it fades as the rotors turn away from the floor."""
        body = self.body
        height, upright = body.position[2] - body.floor, body.rows[8]
        if upright <= 0.0 or height <= 0.0:
            return 1.0
        gain = self._cushion / (height * height)
        return 1.0 + upright * (gain if gain < self._cushion_max else self._cushion_max)

    def _is_resting(self) -> bool:
        """Whether it lies flat and nothing could move it, which spares the contact solver."""
        body = self.body
        return (
            self.thrust < self._resting_thrust
            and self.push is ZERO
            and abs(body.rows[8]) > 1.0 - 1e-6
            and body.position[2] - body.floor < body.half_size[2] + 1e-4
            and math.hypot(*body.velocity, *body.rates) < _STILL
            and math.hypot(*self.drag()) < self._resting_thrust
        )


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
    )
