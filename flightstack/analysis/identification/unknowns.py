"""What is fitted, how far from the file it may plausibly be, and when a flight can tell it."""

from dataclasses import dataclass

from flightstack.analysis.identification.fitting import Unknown
from flightstack.analysis.identification.models import RATE_AXES
from flightstack.analysis.identification.recording import Recording


@dataclass(frozen=True, kw_only=True)
class Parameter(Unknown):
    """An unknown that is reported."""

    tolerance: float  # the largest deviation at which a fit is worth using
    floor: float = 0.0  # share of its value: the deviation from what the model leaves out
    per_mass: bool = False  # a flight shows only its ratio to the mass


def parameters_of(data: Recording) -> dict[str, Parameter]:
    """A key on which the file is silent starts at zero."""
    airframe, air = data.airframe, data.airframe.aerodynamics
    mass, lag = airframe.mass, airframe.motor_lag

    def force(start: float, spread: float, tolerance: float) -> Parameter:
        return Parameter(start, spread, tolerance=tolerance, floor=0.02, per_mass=True)

    # Three deviations must fit within 3% of the gain, 20% of the lag and 4 ms of the delay.
    found = {
        "thrust_gain": Parameter(1.0, 0.5, 0.1, 10.0, tolerance=0.01, floor=0.001, per_mass=True),
        "thrust_curvature": Parameter(
            airframe.thrust_curve.curvature, 0.3, -0.5, 1.0, tolerance=0.05
        ),
        "motor_lag": Parameter(lag, 0.05, 0.002, 0.2, tolerance=0.001, floor=0.015),
        "command_delay": Parameter(data.delay, 0.05, 0.0, 0.2, tolerance=0.004 / 3, floor=0.02),
    }
    for axis, drag in zip("xyz", airframe.drag, strict=True):
        found[f"drag_{axis}"] = force(drag, 0.5 * mass, 0.04 * mass)
    for axis, drag in zip("xyz", air.frame_drag or (0.0,) * 3, strict=True):
        found[f"frame_drag_{axis}"] = force(drag, 0.05 * mass, 0.008 * mass)
    found["translational_lift"] = force(air.translational_lift or 0.0, 0.03 * mass, 0.006 * mass)
    for index, axis in enumerate(RATE_AXES[:2]):
        torque, stated = airframe.weight * airframe.levers[index], air.flapping or (0.0, 0.0)
        found[f"flapping_{axis}"] = force(stated[index], 0.05 * torque, 0.005 * torque)
    found["yaw_lead"] = Parameter(
        airframe.yaw_lead or 0.0, 0.15, 0.0, 0.5, tolerance=0.02, floor=0.025
    )
    for axis, gain in zip(RATE_AXES, airframe.rate_loop.gain, strict=True):
        found[f"rate_gain_{axis}"] = Parameter(
            gain,
            0.5 * gain,
            1.0,
            200.0,
            tolerance=0.06 * gain,
            floor=0.01,
        )
    return found


def ratios_of(data: Recording) -> dict[str, Unknown]:
    """The rate loop's other two gains over its first. A wrong inertia scales all three alike."""
    loop, found = data.airframe.rate_loop, {}
    for index, axis in enumerate(RATE_AXES):
        gain = loop.gain[index]
        found[f"integral_ratio_{axis}"] = Unknown(loop.integral_gain[index] / gain, 1.5, -0.1, 30.0)
        found[f"derivative_ratio_{axis}"] = Unknown(loop.derivative_gain[index] / gain, 0.2 / gain)
    return found


def nuisances_of(data: Recording) -> dict[str, Unknown]:
    """What is fitted only so that it is not taken for something else."""
    airframe = data.airframe
    (x, y, z), (left, front, _) = airframe.drag, airframe.levers
    dampers = (z * left**2, z * front**2, x * left**2 + y * front**2)  # N m per rad/s, at hover
    found = {
        "wind_x": Unknown(0.0, 1.0),  # m/s, world
        "wind_y": Unknown(0.0, 1.0),
        "tilt_x": Unknown(0.0, 0.02),  # rad, of the thrust from the estimated z axis
        "tilt_y": Unknown(0.0, 0.02),
        "thrust_drift": Unknown(0.0, 0.005),  # share, from the middle to the end: motors warm up
        "pose_skew": Unknown(0.0, 0.001),  # s
    }
    for axis, damper, inertia in zip(RATE_AXES, dampers, airframe.inertia, strict=True):
        # 1/s. In roll and pitch it adds to what the model derives from the fitted drag on z.
        damping = damper / inertia
        found[f"damping_{axis}"] = Unknown(damping if axis == "yaw" else 0.0, 0.5 + damping)
        found[f"imbalance_{axis}"] = Unknown(0.0, 0.1)  # of the motors, or the centre of mass
    return found
