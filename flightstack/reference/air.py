"""The air's force and moment, as far as the airframe file states them.

Both take and give one entry for each body axis, so that they serve arrays and symbols alike.
`rotor_speed` is the rotors' mean speed over their speed at hover.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from flightstack.arrays import ZERO
from flightstack.config.airframe import Airframe


class Air(NamedTuple):
    drag: Sequence[Any]  # N per m/s
    frame_drag: Sequence[Any]  # N per (m/s)²
    lift: Any  # N per (m/s)²
    flapping: Sequence[Any]  # N m per m/s, in roll and pitch
    damping: Sequence[Any]  # N m per rad/s: the rotors' drag, at their levers

    @staticmethod
    def of(airframe: Airframe) -> "Air":
        stated, (x, y, z) = airframe.aerodynamics, airframe.drag
        roll, pitch, _ = airframe.levers
        return Air(
            airframe.drag,
            stated.frame_drag or ZERO,
            stated.translational_lift or 0.0,
            stated.flapping or (0.0, 0.0),
            (z * roll**2, z * pitch**2, x * roll**2 + y * pitch**2),
        )

    def force(self, airspeed: Sequence[Any], rotor_speed: Any) -> list[Any]:
        x, y, z = airspeed
        speed = (x * x + y * y + z * z + 1e-4) ** 0.5  # with a derivative at rest
        force = [
            -(rotor_speed * self.drag[axis] + speed * self.frame_drag[axis]) * airspeed[axis]
            for axis in range(3)
        ]
        force[2] = force[2] + self.lift * (x * x + y * y)
        return force

    def moment(self, airspeed: Sequence[Any], rates: Sequence[Any], rotor_speed: Any) -> list[Any]:
        flapping = (self.flapping[0] * airspeed[1], -self.flapping[1] * airspeed[0], 0.0)
        return [
            rotor_speed * (flapping[axis] - self.damping[axis] * rates[axis]) for axis in range(3)
        ]
