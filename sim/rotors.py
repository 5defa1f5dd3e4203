"""Four rotors and the frame in moving air: from the rotors' speeds to a force and a torque.

A rotor's speed is given in units of its speed at hover. Rotors are in the airframe's order:
front-right, rear-right, rear-left, front-left.
"""

import math

from flightstack.arrays import Four, Three
from flightstack.config.airframe import Airframe

from .settings import SimSettings

AIR_DENSITY = 1.2  # kg/m³

# Typical values, for what an airframe file does not state. docs/simulator.md gives their sources.
_THRUST_COEFFICIENT = 0.06  # force / (ρ R⁴ Ω²)
_FRAME_DRAG = (0.24, 0.24, 0.7)  # kg/m³, times the squared radius of the airframe
_LIFT = 0.13  # times the air's density and the area of the four discs
_FLAPPING_ARM = 1.0  # rotor radii: the flapping moment over the rotors' drag
_YAW_LEAD, _YAW_LEAD_MAX = 2.8, 0.08  # motor lags, and s

_LIFTING_SPEED = 0.2  # of the speed at hover; a slower rotor's translational lift fades


def hover_speed(airframe: Airframe, mass_scale: float = 1.0) -> float:
    """rad/s, of a rotor that carries a quarter of the weight."""
    force = 0.25 * mass_scale * airframe.weight
    if airframe.rotor_speed_max is not None:
        return airframe.rotor_speed_max * math.sqrt(force / airframe.motor_force_max)
    per_squared_speed = _THRUST_COEFFICIENT * AIR_DENSITY * airframe.rotor_radius**4
    return math.sqrt(force / per_squared_speed)


class Rotors:
    """Owns the true coefficients, which have the names and units of the airframe's keys."""

    def __init__(self, airframe: Airframe, settings: SimSettings) -> None:
        stated, air = airframe.aerodynamics, settings.drag_scale
        self.hover_force = 0.25 * settings.mass_scale * airframe.weight  # N, of one rotor
        self.drag = tuple(air * each for each in airframe.drag)
        frame_drag = stated.frame_drag or [each * airframe.radius**2 for each in _FRAME_DRAG]
        self.frame_drag = tuple(air * settings.frame_drag_scale * each for each in frame_drag)
        arm = _FLAPPING_ARM * airframe.rotor_radius
        flapping = stated.flapping or (arm * airframe.drag[1], arm * airframe.drag[0])
        self.flapping = tuple(air * settings.flapping_scale * each for each in flapping)
        lift, lead = stated.translational_lift, airframe.yaw_lead
        if lift is None:
            lift = _LIFT * AIR_DENSITY * 4.0 * math.pi * airframe.rotor_radius**2
        self.translational_lift = air * settings.lift_scale * lift
        if lead is None:
            lead = min(_YAW_LEAD * airframe.motor_lag, _YAW_LEAD_MAX)
        self.yaw_lead = settings.yaw_lead_scale * lead

        self._levers = airframe.levers
        # N m s, of one rotor at hover. Its drag torque grows by twice itself per unit of speed.
        self._momentum = 2.0 * airframe.yaw_lever * self.hover_force * self.yaw_lead

    def wrench(
        self, speeds: Four, yaw_spin_up: float, airspeed: Three, rates: Three, boost: float = 1.0
    ) -> tuple[Three, Three]:
        """The force, and the torque about the rotors' centre, in body axes.

        `yaw_spin_up` is the rate, in 1/s, at which the second and fourth speeds gain on the other
        two. `boost` multiplies the thrust.
        """
        (a, b, c, d), (u, v, w), (p, q, r) = speeds, airspeed, rates
        left, front, yaw_lever = self._levers
        # Each rotor meets the air at v + ω × (x, y, 0), with a drag in proportion to its speed.
        # Summed over the rotors, only these means of the speed s remain: s, s·x, s·y and s·x·y.
        mean, spin = 0.25 * (a + b + c + d), b + d - a - c
        sx, sy = 0.25 * front * (a + d - b - c), 0.25 * left * (c + d - a - b)
        sxy, xx, yy = 0.25 * front * left * spin, front * front, left * left
        along, across = mean * u - r * sy, mean * v + r * sx

        (dx, dy, dz), (cx, cy, cz) = self.drag, self.frame_drag
        (roll_flapping, pitch_flapping), lift = self.flapping, self.translational_lift
        if mean < _LIFTING_SPEED:
            lift *= mean / _LIFTING_SPEED
        speed, thrust = math.hypot(u, v, w), boost * self.hover_force
        momentum = -self._momentum * spin  # a rotor turns against the torque that it gives
        a, b, c, d = a * a, b * b, c * c, d * d
        force = (
            -dx * along - cx * speed * u,
            -dy * across - cy * speed * v,
            thrust * (a + b + c + d)
            + lift * (u * u + v * v + r * r * (xx + yy))
            - dz * (mean * w + p * sy - q * sx)
            - cz * speed * w,
        )
        torque = (
            thrust * left * (c + d - a - b)
            + roll_flapping * across
            - dz * (sy * w + p * mean * yy - q * sxy)
            - 2.0 * lift * u * r * yy
            - q * momentum,
            thrust * front * (b + c - a - d)
            - pitch_flapping * along
            + dz * (sx * w + p * sxy - q * mean * xx)
            - 2.0 * lift * v * r * xx
            + p * momentum,
            self.hover_force * yaw_lever * (b + d - a - c)
            + self._momentum * yaw_spin_up
            + dx * (sy * u - r * mean * yy)
            - dy * (sx * v + r * mean * xx),
        )
        return force, torque
