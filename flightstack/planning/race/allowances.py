"""What a race leaves for tracking errors, and for air that the airframe's file does not state."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe

_BALL_MARGIN = 0.15  # m
_SAMPLING_MARGIN = 0.005  # m; rows 10 ms apart must still show the pass
_FRAME_DRAG = 0.3  # kg/m³: ½ ρ C_d A over the radius squared, of a bluff frame
_FLAPPING_ARM = 0.7  # rotor radii: the moment of blade flapping over the rotors' drag
_UNSTATED_SHARE = 0.5  # of the weight: the most unforeseen force that feedback is left with


def ball_margin(radius: float, airframe: Airframe) -> float:
    """m, that a plan keeps inside a ball unless told."""
    return min(_SAMPLING_MARGIN if _is_study(airframe) else _BALL_MARGIN, 0.5 * radius)


def greatest_force(airframe: Airframe, speeds: Array) -> Array:
    """N, that a plan may ask of a motor at each speed: its share, less what the air may take."""
    hover, most = airframe.weight / 4.0, airframe.planned_force_range[1]
    reserve = _unstated_drag(airframe) * speeds**2 / 4.0
    if airframe.aerodynamics.flapping is None and not _is_study(airframe):
        drag = max(airframe.drag[:2]) * math.sqrt(most / hover) * speeds  # N, of all the rotors
        reserve += drag * _FLAPPING_ARM * airframe.rotor_radius / (4.0 * min(airframe.levers[:2]))
    return most - np.minimum(reserve, 0.5 * (most - hover))


def greatest_speed(airframe: Airframe) -> float:
    """m/s; infinite if the air is known."""
    drag = _unstated_drag(airframe)
    return math.sqrt(_UNSTATED_SHARE * airframe.weight / drag) if drag else math.inf


def cruise_speed(airframe: Airframe) -> float:
    """m/s, roughly, on a long straight: where drag takes half of a plan's thrust."""
    force, linear = 2.0 * airframe.planned_force_range[1], max(airframe.drag)
    square = max(airframe.aerodynamics.frame_drag or (0.0,))
    slope = 0.5 * linear + math.sqrt(0.25 * linear**2 + square * force)
    return min(greatest_speed(airframe), force / slope if slope else math.inf)


def _unstated_drag(airframe: Airframe) -> float:
    """N per (m/s)², that the frame may meet beyond what its file states."""
    stated = airframe.aerodynamics.frame_drag is not None
    return 0.0 if stated or _is_study(airframe) else _FRAME_DRAG * airframe.radius**2


def _is_study(airframe: Airframe) -> bool:
    """A plan that may use all of each motor is a study of the limit, and allows for no error."""
    return airframe.planner.motor_share_max == 1.0
