"""The steps that begin at rest whatever comes before them, and are planned alone."""

import math
from collections.abc import Sequence

import numpy as np

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.lie import so3
from flightstack.planning import limits, paths, steps
from flightstack.planning.diagnosis import ATTITUDE_SLACK
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.schedule import Leg
from flightstack.reference.flatness import FlatSegment
from flightstack.reference.samples import HeldSegment, Stance, last_sample, periods
from flightstack.reference.space import FreeSpace

# Exactly 180° is a stationary point of the attitude cost; stopping short picks the direction.
_SETPOINT_ANGLE_MAX = 179.0


def hover(start: Stance, step: steps.Hover, airframe: Airframe) -> HeldSegment:
    rotation = so3.from_yaw_pitch_roll(start.yaw)
    return HeldSegment(start.position, rotation, airframe, periods(step.duration))


def land(start: Stance, ground: float, airframe: Airframe, space: FreeSpace) -> FlatSegment:
    descent = paths.landing(start, ground, airframe)
    if complaint := limits.complaint(descent, airframe, space.without_floor()):
        raise UnflyableError(
            f"{complaint}; a landing goes straight down, so goto a free place first"
        )
    return descent


def setpoint_yaw(step: steps.Setpoint, before: float) -> float:
    return before if step.yaw_deg is None else paths.nearest_yaw(math.radians(step.yaw_deg), before)


def setpoint(start: Stance, step: steps.Setpoint, rig: Rig, space: FreeSpace) -> HeldSegment:
    if rig.control.controller == "geometric":
        raise UnflyableError('an unplanned setpoint needs control.controller = "mpc"')
    position = np.add(start.position, step.offset) if step.offset else np.array(step.position)
    limits.require_free(space, [position])
    pitch, roll = (
        math.radians(math.copysign(_SETPOINT_ANGLE_MAX, angle) if abs(angle) == 180 else angle)
        for angle in (step.pitch_deg or 0.0, step.roll_deg or 0.0)
    )
    rotation = so3.from_yaw_pitch_roll(setpoint_yaw(step, start.yaw), pitch, roll)
    if so3.tilt(rotation) > math.radians(60.0):
        # Such a tilt carries no weight. The fall goes on while righting, and must be caught.
        fall = 0.75 * GRAVITY * (step.duration + 0.15) ** 2
        room = start.position[2] - space.lower[2]
        if fall > room:
            raise UnflyableError(
                f"at that tilt for {step.duration:g} s it falls about {fall:.1f} m, and the "
                f"arena allows {room:.1f} m"
            )
    return HeldSegment(position, rotation, rig.airframe, periods(step.duration))


def require_arrival(start: Stance, legs: Sequence[Leg]) -> None:
    """Aerobatics starts from rest, so a setpoint before it must last until the MPC is there."""
    after = last_sample(legs[-1].segment)
    position, rotation = start.position, so3.from_yaw_pitch_roll(start.yaw)
    if len(legs) > 1:
        before = last_sample(legs[-2].segment)
        position, rotation = before.position[0], before.rotation[0]
    if so3.tilt(after.rotation[0]) > ATTITUDE_SLACK:
        raise UnflyableError("it follows a tilted setpoint; put a hover between them")
    distance = math.dist(position, after.position[0])
    needed = 0.5 * so3.angle_between(rotation, after.rotation[0]) + distance**0.5
    if legs[-1].segment.length * CONTROL_PERIOD < needed:
        raise UnflyableError(f"the setpoint before it needs about {needed:.1f} s to be reached")
