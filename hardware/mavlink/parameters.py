"""The PX4 parameters that aerobatics needs: the file that sets them, and the test of each.

They are only ever read from the vehicle.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

from flightstack.config.airframe import Airframe
from flightstack.config.rig import Rig

from ..settings import MavlinkSettings
from .firmware import NEWEST, OLDEST, Version, version_name

OFFBOARD_LOSS_TIME = 0.1  # s; PX4 looks ten times a second, so it may act 0.1 s later

_LAND, _TERMINATE, _DISARM = 4, 6, 7  # COM_OBL_RC_ACT
_AXES = ("roll", "pitch", "yaw")
_PREDICTED = "must give the rate loop that the controller predicts"


def _anything(_: float) -> bool:
    return True


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float  # an int for PX4's integer parameters
    reason: str
    accepts: Callable[[float], bool] | None = None  # other values that will do
    alternative: Callable[[float], str] | None = None  # what else would make a value do
    tolerates: Callable[[float], bool] | None = None  # values that fly, with a warning
    since: Version = OLDEST

    @property
    def is_advice(self) -> bool:
        return self.tolerates is _anything

    def exists_in(self, version: Version) -> bool:
        return version >= self.since

    def allows(self, value: float) -> bool:
        exact = math.isclose(value, self.value, rel_tol=1e-3, abs_tol=1e-9)
        return exact or (self.accepts is not None and self.accepts(value))

    def remedy(self, value: float) -> str:
        """For a value that it does not allow."""
        otherwise = f"; or keep it, {self.alternative(value)}" if self.alternative else ""
        return f"set it to {self.value:g}{otherwise}"


def required_parameters(
    rig: Rig, mixer_shares: tuple[float, float] = (1.0, 1.0)
) -> list[Parameter]:
    """`mixer_shares` are below 1 for the longer lever of a geometry in PX4 that is not square."""
    settings = rig.table(MavlinkSettings)
    return [
        *_offboard(settings.imu_rate),
        *_lost_link(cut=settings.failsafe == "cut"),
        *_failsafes(rig.airframe),
        *_position_from_mocap(),
        *_height_after_impact(),
        *_rate_loop(rig.airframe, (*mixer_shares, 1.0)),
        *_changing_defaults(),
    ]


def parameter_file(rig: Rig) -> str:
    """In QGroundControl's format."""
    parameters, system_id = required_parameters(rig), rig.table(MavlinkSettings).system_id or 1
    lines = [
        f"# Parameters for flightstack on PX4 {version_name(OLDEST)} to {version_name(NEWEST)}, as "
        "`flightstack params` writes them.",
        f"# The rate gains and throttles suit the airframe {rig.airframe.name!r} only, and a",
        "# square geometry in PX4 (CA_ROTOR*_PX and _PY of one size), whatever the frame's shape.",
        *(
            f"# PX4 before {version_name(each.since)} has no {each.name}, and needs none."
            for each in parameters
            if each.since > OLDEST
        ),
        "# Load in QGroundControl (Parameters, Tools, Load from file), then reboot the vehicle.",
        "#",
        "# Vehicle-Id Component-Id Name Value Type",
    ]
    for reason, group in groupby(parameters, attrgetter("reason")):
        alike = list(group)
        lines.append(f"# {'This' if len(alike) == 1 else 'Each of these'} {reason}.")
        for each in alike:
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
    yield Parameter(
        "COM_RC_IN_MODE",
        0,
        "must put the transmitter first: while a joystick has the sticks, the kill switch is dead",
        lambda mode: mode in (5, 7),
        tolerates=_anything,
    )


def _lost_link(*, cut: bool) -> Iterator[Parameter]:
    yield Parameter(
        "COM_OF_LOSS_T",
        OFFBOARD_LOSS_TIME,
        "is how long the last rates and thrust persist once the link is lost",
        tolerates=_between(0.1, 0.3),
    )
    yield Parameter(
        "COM_OBL_RC_ACT",
        _DISARM if cut else _LAND,
        f"{'cuts the motors' if cut else 'lands'} once the link is lost, as mavlink.failsafe says",
        lambda action: cut and action == _TERMINATE,
    )


def _failsafes(airframe: Airframe) -> Iterator[Parameter]:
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
    yield Parameter(
        "COM_FLTT_LOW_ACT", 0, indoors, _between(0, 1), tolerates=_anything, since=(1, 15)
    )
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
    yield Parameter(
        "EKF2_EV_DELAY", 0.0, reason, _between(0.0, 20.0), tolerates=_between(0.0, 100.0)
    )
    # By default it doubts mocap by 10 cm, and vibration puts its velocity out by 0.3 m/s.
    reason = "keeps vibration out of the velocity and the tilt that PX4's failsafe starts from"
    yield Parameter("EKF2_EVP_NOISE", 0.02, reason, _between(0.01, 0.03), tolerates=_anything)
    yield Parameter("EKF2_EVP_GATE", 25.0, reason, _between(15.0, 1e6), tolerates=_anything)
    yield Parameter("EKF2_GYR_NOISE", 0.05, reason, _between(0.03, 0.1), tolerates=_anything)
    reason = "lets PX4 arm indoors, without satellites or compass"
    yield Parameter("EKF2_GPS_CTRL", 0, reason)
    yield Parameter("EKF2_MAG_TYPE", 5, reason)
    yield Parameter("SYS_HAS_GPS", 0, reason)
    yield Parameter("SYS_HAS_MAG", 0, reason)


def _height_after_impact() -> Iterator[Parameter]:
    """An impact clips the accelerometer, so EKF2 believes that it still falls, and PX4 climbs.

    By default it soon rejects the barometer that could correct it. A lower noise alone would only
    bring that forward, so the gate must open too.
    """
    reason = "lets the barometer end the climb that follows a hard bounce without mocap"
    yield Parameter("EKF2_BARO_NOISE", 0.5, reason, _between(0.2, 0.5), tolerates=_anything)
    yield Parameter("EKF2_BARO_GATE", 100.0, reason, _between(100.0, 1e6), tolerates=_anything)
    yield Parameter("EKF2_ACC_NOISE", 1.0, reason, tolerates=_anything)


def _changing_defaults() -> Iterator[Parameter]:
    reason = "keeps v1.16's default, which other versions change"
    for name, value in (
        ("MC_ROLL_P", 6.5),
        ("MC_PITCH_P", 6.5),
        ("IMU_DGYRO_CUTOFF", 30.0),
        ("EKF2_IMU_CTRL", 7),
    ):
        yield Parameter(name, value, reason, tolerates=_anything)


def _rate_loop(airframe: Airframe, mixer_shares: tuple[float, ...]) -> Iterator[Parameter]:
    for axis, name in enumerate(_AXES):
        yield from _rate_gains(airframe, axis, mixer_shares[axis])
        yield Parameter(f"MC_{name.upper()}RATE_K", 1.0, _PREDICTED)
        yield Parameter(f"MC_{name.upper()}RATE_FF", 0.0, _PREDICTED)
    yield _near("IMU_GYRO_CUTOFF", airframe.rate_loop.gyro_cutoff, _PREDICTED, 0.15)
    yield Parameter("MC_YAW_TQ_CUTOFF", 0.0, _PREDICTED, since=(1, 16))


def _rate_gains(airframe: Airframe, axis: int, mixer_share: float) -> Iterator[Parameter]:
    """PX4's gains give torque in its own unit, which moves each motor's throttle by 1/√2 in roll
    and pitch and by 1 in yaw. So, with the thrust curve's slope at hover,

        PX4's gain = our gain · inertia / (lever · full thrust · slope · throttle per unit).

    The tolerances leave room for the scatter of identified gains. The derivative term acts as
    added inertia, so its tolerance is a share of the inertia, not of itself.
    """
    loop, slope, name = airframe.rate_loop, airframe.hover_slope, _AXES[axis]
    lever = airframe.levers[axis] / (1.0 if name == "yaw" else math.sqrt(2.0))
    if_square = airframe.inertia[axis] / (lever * airframe.thrust_max * slope)
    scale = if_square / mixer_share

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
            tolerates=_between(if_square * (ours - tolerance), if_square * (ours + tolerance)),
        )

    yield term("P", "gain", 0.15 * loop.gain[axis])
    yield term("I", "integral_gain", 0.5 * max(loop.integral_gain[axis], loop.gain[axis]))
    yield term("D", "derivative_gain", 0.15)
