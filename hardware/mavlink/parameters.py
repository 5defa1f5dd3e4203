"""The PX4 parameters that aerobatics needs: the file that sets them, and the test of each.

They are only ever read from the vehicle.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

from flightstack.config.airframe import Airframe

OFFBOARD_LOSS_TIME = 0.2  # s; PX4 looks ten times a second, so it may act 0.1 s later

_AXES = ("roll", "pitch", "yaw")
_PREDICTED = "must give the rate loop that the controller predicts"


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float  # an int for PX4's integer parameters
    reason: str
    accepts: Callable[[float], bool] | None = None  # other values that will do
    alternative: Callable[[float], str] | None = None  # what else would make a value do

    def allows(self, value: float) -> bool:
        exact = math.isclose(value, self.value, rel_tol=1e-3, abs_tol=1e-9)
        return exact or (self.accepts is not None and self.accepts(value))

    def remedy(self, value: float) -> str:
        """For a value that it does not allow."""
        otherwise = f"; or keep it, {self.alternative(value)}" if self.alternative else ""
        return f"set it to {self.value:g}{otherwise}"


def required_parameters(airframe: Airframe, imu_rate: float) -> list[Parameter]:
    return [
        *_offboard(imu_rate),
        *_failsafes(airframe),
        *_position_from_mocap(),
        *_rate_loop(airframe),
    ]


def parameter_file(airframe: Airframe, imu_rate: float, system_id: int = 1) -> str:
    """In QGroundControl's format."""
    lines = [
        "# PX4 v1.16 parameters for flightstack, as `flightstack params` writes them.",
        f"# The rate gains and hover throttle suit the airframe {airframe.name!r} only.",
        "# Load in QGroundControl (Parameters, Tools, Load from file), then reboot the vehicle.",
        "#",
        "# Vehicle-Id Component-Id Name Value Type",
    ]
    for reason, group in groupby(required_parameters(airframe, imu_rate), attrgetter("reason")):
        parameters = list(group)
        lines.append(f"# {'This' if len(parameters) == 1 else 'Each of these'} {reason}.")
        for each in parameters:
            kind = 6 if isinstance(each.value, int) else 9  # MAV_PARAM_TYPE: INT32, REAL32
            lines.append(f"{system_id}\t1\t{each.name}\t{each.value:.6g}\t{kind}")
    return "\n".join(lines) + "\n"


def _between(low: float, high: float) -> Callable[[float], bool]:
    return lambda value: low <= value <= high * (1.0 + 1e-6)


def _near(name: str, value: float, reason: str, tolerance: float) -> Parameter:
    accepts = _between(value * (1.0 - tolerance), value * (1.0 + tolerance))
    return Parameter(name, float(f"{value:.4g}"), reason, accepts)


def _offboard(imu_rate: float) -> Iterator[Parameter]:
    yield Parameter("MAV_FWDEXTSP", 1, "lets setpoints reach the rate loop")
    yield Parameter("IMU_INTEG_RATE", round(imu_rate), "is the IMU stream's rate, mavlink.imu_rate")
    yield Parameter("MC_AIRMODE", 1, "keeps torque at zero thrust, as in a flip", _between(1, 2))
    yield Parameter("MC_BAT_SCALE_EN", 0, "would compensate for the battery a second time")
    yield Parameter(
        "COM_RCL_EXCEPT", 4, "allows offboard without a transmitter", lambda bits: int(bits) & 4 > 0
    )


def _failsafes(airframe: Airframe) -> Iterator[Parameter]:
    yield Parameter(
        "COM_OF_LOSS_T",
        OFFBOARD_LOSS_TIME,
        "is how long the last rates and thrust persist once the link is lost",
        _between(0.1, 0.3),
    )
    yield Parameter("COM_OBL_RC_ACT", 4, "lands once the link is lost")
    yield Parameter("COM_FAIL_ACT_T", 0.0, "lands at once, while the position is still good")
    braking = "lets PX4 stop a fast vehicle inside the arena"
    yield Parameter("MPC_TILTMAX_LND", 45.0, braking, _between(40.0, 89.0))
    yield Parameter("MPC_ACC_HOR", 7.0, braking, _between(7.0, 15.0))
    yield Parameter("MPC_JERK_AUTO", 30.0, braking, _between(30.0, 80.0))
    yield Parameter(
        "MPC_XY_CRUISE",
        0.5,
        "is the speed at which PX4 flies back while it lands, and so meets the floor",
        _between(0.1, 1.0),
    )
    indoors = "must not return home, which climbs into the ceiling"
    yield Parameter("NAV_RCL_ACT", 3, indoors)
    yield Parameter("NAV_DLL_ACT", 0, indoors, lambda action: action == 3)
    yield Parameter("COM_LOW_BAT_ACT", 0, indoors, lambda action: action == 2)
    # PX4 applies these only while it controls the attitude, so our own flips never trip them.
    upset = "lets PX4 right a vehicle that it takes over, and stop one that stays overturned"
    for name in ("FD_FAIL_R", "FD_FAIL_P"):
        yield Parameter(name, 80, upset, _between(70, 90))
        yield Parameter(f"{name}_TTRI", 0.5, upset, _between(0.5, 1.0))
    yield Parameter("CBRK_FLIGHTTERM", 0, upset)
    hover = airframe.throttle(airframe.weight)
    yield _near("MPC_THR_HOVER", hover, "is the throttle with which PX4 begins to land", 0.25)
    for name, default in (("MPC_THR_MIN", 0.12), ("MPC_MANTHR_MIN", 0.08)):
        yield Parameter(
            name,
            round(min(default, 0.4 * hover), 3),
            "must be well below hover, for PX4 to descend and to tell landing from hovering",
            _between(0.0, 0.6 * hover),
        )


def _position_from_mocap() -> Iterator[Parameter]:
    reason = "gives PX4's failsafes their position, height and heading from mocap"
    yield Parameter("EKF2_EV_CTRL", 11, reason, lambda bits: int(bits) & 11 == 11)
    yield Parameter("EKF2_HGT_REF", 3, reason)
    yield Parameter("EKF2_EV_DELAY", 0.0, reason, _between(0.0, 20.0))
    reason = "lets PX4 arm indoors, without satellites or compass"
    yield Parameter("EKF2_GPS_CTRL", 0, reason)
    yield Parameter("EKF2_MAG_TYPE", 5, reason)
    yield Parameter("SYS_HAS_GPS", 0, reason)
    yield Parameter("SYS_HAS_MAG", 0, reason)


def _rate_loop(airframe: Airframe) -> Iterator[Parameter]:
    for axis, name in enumerate(_AXES):
        yield from _rate_gains(airframe, axis)
        yield Parameter(f"MC_{name.upper()}RATE_K", 1.0, _PREDICTED)
        yield Parameter(f"MC_{name.upper()}RATE_FF", 0.0, _PREDICTED)
    yield _near("IMU_GYRO_CUTOFF", airframe.rate_loop.gyro_cutoff, _PREDICTED, 0.15)
    yield Parameter("MC_YAW_TQ_CUTOFF", 0.0, _PREDICTED)


def _rate_gains(airframe: Airframe, axis: int) -> Iterator[Parameter]:
    """PX4's gains give torque in its own unit, which moves each motor's throttle by 1/√2 in roll
    and pitch and by 1 in yaw. So, with the thrust curve's slope at hover,

        PX4's gain = our gain · inertia / (lever · full thrust · slope · throttle per unit).

    The tolerances leave room for the scatter of identified gains. The derivative term acts as
    added inertia, so its tolerance is a share of the inertia, not of itself.
    """
    loop, slope, name = airframe.rate_loop, airframe.hover_slope, _AXES[axis]
    lever = airframe.levers[axis] / (1.0 if name == "yaw" else math.sqrt(2.0))
    scale = airframe.inertia[axis] / (lever * airframe.thrust_max * slope)

    def term(letter: str, key: str, tolerance: float) -> Parameter:
        ours = getattr(loop, key)[axis]
        return Parameter(
            f"MC_{name.upper()}RATE_{letter}",
            float(f"{scale * ours:.4g}"),
            _PREDICTED,
            _between(scale * (ours - tolerance), scale * (ours + tolerance)),
            lambda theirs: (
                f"with the airframe's rate_loop.{key} for {name} at {theirs / scale:.3g}"
            ),
        )

    yield term("P", "gain", 0.15 * loop.gain[axis])
    yield term("I", "integral_gain", 0.5 * max(loop.integral_gain[axis], loop.gain[axis]))
    yield term("D", "derivative_gain", 0.15)
