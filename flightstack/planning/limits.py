"""What an airframe can do, and the words for a motion that asks more of it."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.planning.profiles import AT_REST, Flowing
from flightstack.planning.refusal import UnflyableError
from flightstack.planning.steps import MAX_MISSION_SECONDS, MAX_SOLVED_SECONDS
from flightstack.reference.envelope import planned_rate_limits
from flightstack.reference.samples import Samples, Segment, in_chunks
from flightstack.reference.space import FreeSpace

AXES = ("roll", "pitch", "yaw")
_ROUNDING = 1.001


def planned_load(airframe: Airframe) -> float:
    """m/s², the most thrust over mass that a plan may use."""
    return 4.0 * airframe.planned_force_range[1] / airframe.mass


def transit_acceleration(airframe: Airframe) -> float:
    """m/s² for getting from place to place: unhurried, and half of what a weak airframe has."""
    return min(4.0, 0.5 * (planned_load(airframe) - GRAVITY))


def run_up_acceleration(airframe: Airframe) -> float:
    """m/s² on the level, into and out of aerobatics."""
    return min(1.2 * GRAVITY, 0.75 * float(np.sqrt(planned_load(airframe) ** 2 - GRAVITY**2)))


def angular_acceleration(airframe: Airframe) -> Array:
    """rad/s² about each body axis, with two motors at a plan's least force and hover's thrust."""
    spare = airframe.weight / 4.0 - airframe.planned_force_range[0]
    return 4.0 * spare * np.divide(airframe.levers, airframe.inertia)


def yaw_acceleration(airframe: Airframe) -> float:
    """rad/s² that leave most of the motors' range to the rest of the motion."""
    (lowest, highest), hover = airframe.planned_force_range, airframe.weight / 4.0
    share = 0.4 * min(1.0, (highest - hover) / (hover - lowest))
    return share * float(angular_acceleration(airframe)[2])


def response_time(airframe: Airframe) -> float:
    """s, the time scale on which the motors and the rate loop can change a roll or a pitch."""
    return max(airframe.motor_lag, 0.6 / min(airframe.rate_loop.gain[:2]))


def require_time(seconds: float) -> None:
    if seconds > MAX_MISSION_SECONDS:
        hours = MAX_MISSION_SECONDS / 3600.0
        raise UnflyableError(f"it takes the mission past the limit of {hours:g} hours", final=True)


def require_solvable(seconds: float, why: str) -> None:
    if seconds > MAX_SOLVED_SECONDS + 1.0:
        limit = f"the solver takes at most {MAX_SOLVED_SECONDS:g} s between two stops"
        raise UnflyableError(f"{why}; {limit}, and this lasts longer")


def require_free(space: FreeSpace, points: object, what: str = "") -> None:
    """`what` names the points, as in "frame", if a refusal should count them."""
    points = np.array(points, dtype=float)
    if (conflict := space.conflict(points)) is None:
        return
    for number, point in enumerate(points if what else (), start=1):
        if own := space.conflict(point[None]):
            raise UnflyableError(f"{what} {number}: {own}", final=True)
    raise UnflyableError(conflict, final=True)


def overloaded(segment: Segment, airframe: Airframe, flowing: Flowing = AT_REST) -> str | None:
    """What a segment asks beyond a plan's share. An end at speed is left to be blended."""
    require_time(segment.length * CONTROL_PERIOD)
    first, last = 3 * flowing.entry, segment.length + 1 - 3 * flowing.exit
    chunks = (segment.samples(row, min(row + 2000, last)) for row in range(first, last, 2000))
    return next(filter(None, (overload(chunk, airframe) for chunk in chunks)), None)


def complaint(
    segment: Segment, airframe: Airframe, space: FreeSpace, speed: float = math.inf
) -> str | None:
    """What keeps a segment from being flown as it is."""
    require_time(segment.length * CONTROL_PERIOD)
    for chunk in in_chunks(segment):
        if found := space.conflict(chunk.position) or overload(chunk, airframe):
            return found
        if (peak := np.linalg.norm(chunk.velocity, axis=1).max()) > 1.01 * speed:
            return f"it reaches {peak:.2f} m/s, above its speed"
    return None


def overload(motion: Samples, airframe: Airframe) -> str | None:
    """What these samples ask of the airframe beyond a plan's share."""
    forces, (lowest, highest) = motion.motor_forces, airframe.planned_force_range
    if not forces.max() <= highest * _ROUNDING:
        return f"it needs {forces.max():.3g} N from a motor, and {most_force(airframe)}"
    if not forces.min() * _ROUNDING >= lowest:
        return (
            f"it needs as little as {forces.min():.3g} N from a motor, and {least_force(airframe)}"
        )
    rates = np.abs(motion.body_rates).max(axis=0)
    axis = int((rates / planned_rate_limits(airframe)).argmax())
    if rates[axis] > planned_rate_limits(airframe)[axis] * _ROUNDING:
        return f"it turns at {rates[axis]:.1f} rad/s, and {most_rate(airframe, axis)}"
    commands = rotor_commands(forces, airframe)
    if len(commands) and not 0.0 <= commands.min() <= commands.max() <= airframe.motor_force_max:
        return f"its forces change faster than motor_lag = {airframe.motor_lag:g} s lets them"
    return None


def rotor_commands(forces: Array, airframe: Airframe) -> Array:
    """N, the commands that take lagging rotors from row to row; negative if they must brake."""
    speeds = np.sqrt(np.maximum(forces, 0.0))
    commands = speeds[:-1] + np.diff(speeds, axis=0) / lag_share(airframe)
    return commands * np.abs(commands)


def command_range(airframe: Airframe) -> tuple[float, float]:
    """N. A command may lead its lagging rotor half-way into what is left for feedback."""
    lowest, highest = airframe.planned_force_range
    return 0.25 * lowest, 0.5 * (highest + airframe.motor_force_max)


def lag_share(airframe: Airframe) -> float:
    """How much of the way to its command a rotor's speed goes in one control period."""
    return float(-np.expm1(-CONTROL_PERIOD / airframe.motor_lag))


def most_force(airframe: Airframe) -> str:
    return (
        f"a plan may use {airframe.planned_force_range[1]:.3g} N (planner.motor_share_max = "
        f"{airframe.planner.motor_share_max:g} of motor_force_max)"
    )


def least_force(airframe: Airframe) -> str:
    return (
        f"a plan keeps at least {airframe.planned_force_range[0]:.3g} N (planner.motor_share_min "
        f"= {airframe.planner.motor_share_min:g} of motor_force_max)"
    )


def most_rate(airframe: Airframe, axis: int) -> str:
    return (
        f"a plan may use {planned_rate_limits(airframe)[axis]:.1f} rad/s in {AXES[axis]} "
        "(planner.body_rate_max, and 90% of gyro_range)"
    )
