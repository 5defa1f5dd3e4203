"""Judges the vehicle's motion against its reference and the arena."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY
from flightstack.config.rig import Rig
from flightstack.control.recovery import RecoveryGains
from flightstack.planning.schedule import Leg
from flightstack.reference.samples import Samples

_EXCESS_TOLERANCE = 0.25  # m by which the vehicle may need more room to stop than its reference
_STRAY_MIN = 0.2  # m towards a surface, a reaction time from now; less is good tracking
_SETPOINT_SLACK = 0.7  # m beyond the size of an unplanned jump
_SETPOINT_TIME = 1.5  # s, after which the slack shrinks
_SLACK_DECAY = 0.7  # m/s
_LOOKAHEAD = 15  # samples; a rotation this near is under way
_TUMBLING_RATE = 5.0  # rad/s, of roll and pitch
_TUMBLING_UPRIGHTNESS = math.cos(math.radians(65.0))
_SURFACES = (("wall", "wall", "floor"), ("wall", "wall", "ceiling"))


def is_committed(window: Samples) -> bool:
    """Whether the reference is in a rotation that is safer finished than stopped."""
    return is_tumbling(window.rotation[:_LOOKAHEAD], window.body_rates[:_LOOKAHEAD])


def is_tumbling(rotation: Array, body_rates: Array) -> bool:
    """Whether a state, or any of a stack of them, is steeply tilted or turning fast."""
    return bool(
        rotation[..., 2, 2].min() < _TUMBLING_UPRIGHTNESS
        or np.abs(body_rates[..., :2]).max() > _TUMBLING_RATE
    )


class CourseWatch:
    def __init__(self, rig: Rig) -> None:
        airframe = rig.airframe
        self._error_max = rig.guard.position_error_max
        self._lower = (rig.arena.lower + airframe.radius).tolist()
        self._upper = (rig.arena.upper - airframe.radius).tolist()
        self._reaction = 1.5 / RecoveryGains.of(airframe, gentle=False).attitude  # s, to tilt
        load = 0.8 * airframe.thrust_max / airframe.mass
        sideways = min(GRAVITY, math.sqrt(max(load**2 - GRAVITY**2, 1.0)))
        # m/s² of braking, moving down each axis and up it.
        self._braking = [(sideways, sideways)] * 2 + [(max(0.5 * (load - GRAVITY), 1.0), 7.0)]
        self._leg: Leg | None = None
        self._slack, self._slack_time = 0.0, -math.inf

    def complaint(
        self, time: float, position: Array, velocity: Array, window: Samples, leg: Leg
    ) -> str | None:
        """Why the vehicle is off course, if it is. `window` starts at `time`."""
        error = math.dist(position.tolist(), window.position[0].tolist())
        if leg is not self._leg:
            if leg.unplanned or (self._leg is not None and self._leg.unplanned):
                self._slack, self._slack_time = error + _SETPOINT_SLACK, time + _SETPOINT_TIME
            self._leg = leg
        slack = max(self._slack - _SLACK_DECAY * max(time - self._slack_time, 0.0), 0.0)
        if not error <= self._error_max + slack:
            return f"{error:.2f} m from the reference"

        # After an unplanned jump the MPC brakes late on purpose; only its position counts.
        actual = self._excesses(position, 0.0 * velocity if slack else velocity)
        if max(actual) <= 0.0:
            return None
        planned = self._excesses(window.position[0], window.velocity[0])
        stray = position - window.position[0] + self._reaction * (velocity - window.velocity[0])
        for index, (excess, expected) in enumerate(zip(actual, planned, strict=True)):
            axis, side = divmod(index, 2)
            surface = _SURFACES[side][axis]
            allowed = max(expected + _EXCESS_TOLERANCE, 0.0)
            straying = (stray[axis] if side else -stray[axis]) > _STRAY_MIN or slack > 0.0
            if straying and excess > allowed and not (surface == "floor" and leg.touches_ground):
                place = f"{'xyz'[axis]} = {position[axis]:.2f} m"
                return f"about to hit the {surface}: {abs(velocity[axis]):.1f} m/s at {place}"
        return None

    def _excesses(self, position: Array, velocity: Array) -> list[float]:
        """By how much a stop from here would overrun the low and the high limit of each axis."""
        excesses = []
        for place, speed, lower, upper, braking in zip(
            position.tolist(),
            velocity.tolist(),
            self._lower,
            self._upper,
            self._braking,
            strict=True,
        ):
            run = speed * (self._reaction + 0.5 * abs(speed) / braking[speed > 0.0])
            excesses += [lower - place - min(run, 0.0), place + max(run, 0.0) - upper]
        return excesses
