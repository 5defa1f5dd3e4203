"""Four motors on one battery. Their state is the rotors' speed, which lags behind its command."""

import math

from flightstack.arrays import Four
from flightstack.config.airframe import Airframe

from .battery import Pack
from .rotors import AIR_DENSITY
from .settings import SimSettings
from .ticks import MOTORS_OFF, TICK

# Assumed.
_EFFICIENCY = 0.5  # the ideal power of the rotors over the electrical power
_AVIONICS_POWER = 2.0  # W


class Motors:
    """In the airframe's order: front-right, rear-right, rear-left, front-left."""

    def __init__(self, airframe: Airframe, settings: SimSettings) -> None:
        self.battery = Pack(airframe.battery, settings.battery_charge, settings.battery_drain_scale)
        self.gains = settings.motor_gain  # on each motor's force; faults set them
        self.speeds = MOTORS_OFF  # in units of the speed at hover, at the end of the last tick
        self.load = 0.0  # the thrust in free air over the weight, in the last tick

        curve = airframe.thrust_curve
        self._curve = (curve.curvature, curve.reference_voltage, curve.voltage_exponent)
        self._hover_force = 0.25 * settings.mass_scale * airframe.weight
        self._load_max = airframe.motor_force_max / self._hover_force
        self._follow = -math.expm1(-TICK / (airframe.motor_lag * settings.motor_lag_scale))
        # Momentum theory: the ideal power of a rotor is F^1.5 / √(2ρA).
        disc = math.pi * airframe.rotor_radius**2
        ideal_power = self._hover_force**1.5 / math.sqrt(2.0 * AIR_DENSITY * disc)
        self._hover_power = ideal_power / _EFFICIENCY

    @property
    def forces(self) -> list[float]:
        """N, of each rotor in still, free air."""
        return [self._hover_force * each * each for each in self.speeds]

    def step(self, throttles: Four) -> tuple[Four, float]:
        """Advance one tick. Returns the mean speeds over it, and `Rotors.wrench`'s yaw_spin_up."""
        curvature, reference_voltage, exponent = self._curve
        full = self._load_max * (self.battery.voltage / reference_voltage) ** exponent
        square, linear, follow = full * curvature, full * (1.0 - curvature), self._follow
        (ua, ub, uc, ud), (ga, gb, gc, gd), (a, b, c, d) = throttles, self.gains, self.speeds
        da = follow * (math.sqrt(ga * ua * (square * ua + linear)) - a)
        db = follow * (math.sqrt(gb * ub * (square * ub + linear)) - b)
        dc = follow * (math.sqrt(gc * uc * (square * uc + linear)) - c)
        dd = follow * (math.sqrt(gd * ud * (square * ud + linear)) - d)
        self.speeds = (a + da, b + db, c + dc, d + dd)
        a, b, c, d = a + 0.5 * da, b + 0.5 * db, c + 0.5 * dc, d + 0.5 * dd
        self.load = 0.25 * (a * a + b * b + c * c + d * d)
        cubes = a * a * a + b * b * b + c * c * c + d * d * d
        self.battery.draw(_AVIONICS_POWER + self._hover_power * cubes)
        return (a, b, c, d), (db + dd - da - dc) / TICK
