"""The PX4 parameters that either autopilot starts with. An `int` is an INT32, a `float` a float."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from flightstack.config.airframe import Airframe
from flightstack.config.schema import suggest
from flightstack.config.text import read_text
from flightstack.errors import InputError

from .. import landing
from ..rate_loop import px4_gains
from ..settings import SimSettings

Parameters = dict[str, float]

RATE_AXES = ("ROLL", "PITCH", "YAW")
_LAND, _TERMINATE, _DISARM = 4, 6, 7  # COM_OBL_RC_ACT
CUTTING_ACTIONS = (_TERMINATE, _DISARM)
RADIO_CHANNELS = (1500,) * 4 + (1000,) * 4  # µs: the sticks centred, the switches off
_NAME = re.compile(r"[A-Z][A-Z0-9_]{0,15}")
_INTEGER_TYPE, _FLOAT_TYPE = "6", "9"  # MAV_PARAM_TYPE
_FILE_BYTES_MAX = 1_000_000
_FLOAT_MAX = 3e38

# A vehicle that has been set up for indoor aerobatics.
_SET_UP: Parameters = {
    "CBRK_FLIGHTTERM": 0,
    "COM_ARMABLE": 1,
    "COM_DISARM_LAND": 2.0,
    "COM_DISARM_PRFLT": 10.0,
    "COM_FAIL_ACT_T": 0.0,
    "COM_FLTT_LOW_ACT": 0,
    "COM_LOW_BAT_ACT": 0,
    "COM_RCL_EXCEPT": 4,
    "COM_RC_IN_MODE": 0,
    "EKF2_ACC_NOISE": 1.0,
    "EKF2_BARO_GATE": 100.0,
    "EKF2_BARO_NOISE": 0.5,
    "EKF2_EV_CTRL": 11,
    "EKF2_EV_DELAY": 0.0,
    "EKF2_EVP_GATE": 25.0,
    "EKF2_EVP_NOISE": 0.02,
    "EKF2_GPS_CTRL": 0,
    "EKF2_GYR_NOISE": 0.05,
    "EKF2_HGT_REF": 3,
    "EKF2_IMU_CTRL": 7,
    "EKF2_MAG_TYPE": 5,
    "FD_FAIL_P": 80,
    "FD_FAIL_P_TTRI": 0.5,
    "FD_FAIL_R": 80,
    "FD_FAIL_R_TTRI": 0.5,
    "IMU_DGYRO_CUTOFF": 30.0,
    "IMU_INTEG_RATE": 250,
    "MAV_FWDEXTSP": 1,
    "MC_AIRMODE": 1,
    "MC_BAT_SCALE_EN": 0,
    "MC_PITCH_P": 6.5,
    "MC_ROLL_P": 6.5,
    "MC_YAW_TQ_CUTOFF": 0.0,
    "MPC_ACC_HOR": landing.ACCELERATION_MAX,
    "MPC_JERK_AUTO": landing.JERK_MAX,
    "MPC_TILTMAX_LND": landing.TILT_MAX_DEG,
    "MPC_XY_CRUISE": landing.RETURN_SPEED,
    "NAV_DLL_ACT": 0,
    "NAV_RCL_ACT": 3,
    "RC_CHAN_CNT": len(RADIO_CHANNELS),
    "RC_MAP_KILL_SW": 5,
    "RC_MAP_PITCH": 2,
    "RC_MAP_ROLL": 1,
    "RC_MAP_THROTTLE": 3,
    "RC_MAP_YAW": 4,
    "SYS_HAS_GPS": 0,
    "SYS_HAS_MAG": 0,
    "THR_MDL_FAC": 0.0,
    # A square, as in PX4's generic quadrotor. The rate gains allow for the frame's true shape.
    **{f"CA_ROTOR{rotor}_PX": 0.15 * sign for rotor, sign in enumerate((1, -1, 1, -1))},
    **{f"CA_ROTOR{rotor}_PY": 0.15 * sign for rotor, sign in enumerate((1, -1, -1, 1))},
}


def starting_parameters(
    airframe: Airframe, settings: SimSettings, file: Path | None, assignments: Sequence[str]
) -> Parameters:
    """Those that suit the airframe, then the file's, then each NAME=VALUE."""
    hover = airframe.throttle(airframe.weight)
    parameters = _SET_UP | {
        "BAT1_N_CELLS": airframe.battery.cells,
        "COM_OBL_RC_ACT": _DISARM if settings.failsafe == "cut" else _LAND,
        "COM_OF_LOSS_T": settings.offboard_timeout,
        "IMU_GYRO_CUTOFF": airframe.rate_loop.gyro_cutoff,
        "MPC_MANTHR_MIN": landing.THROTTLE_MIN * hover,
        "MPC_THR_HOVER": hover,
        "MPC_THR_MIN": landing.THROTTLE_MIN * hover,
    }
    for axis, word in enumerate(RATE_AXES):
        gains = zip(("P", "I", "D", "K", "FF"), (*px4_gains(airframe, axis), 1.0, 0.0), strict=True)
        parameters |= {f"MC_{word}RATE_{term}": gain for term, gain in gains}
    if file is not None:
        parameters |= _read_file(file)
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError("must be NAME=VALUE, such as MC_AIRMODE=0", "--param", assignment)
        if name not in parameters:
            hint = suggest(name, map(str.lower, parameters))
            hint = re.sub(r"\w*_\w*", lambda match: match[0].upper(), hint)
            raise InputError(f"unknown parameter, which --params can add; {hint}", "--param", name)
        parameters[name] = _number(text, isinstance(parameters[name], int), "--param", name)
    return parameters


def _read_file(path: Path) -> Parameters:
    """QGroundControl's format: system, component, name, value and type on each line."""
    parameters = {}
    for number, line in enumerate(read_text(path, _FILE_BYTES_MAX).splitlines(), 1):
        match line.partition("#")[0].split():
            case []:
                pass
            case [_, _, name, text, kind] if _NAME.fullmatch(name) and kind in (
                _INTEGER_TYPE,
                _FLOAT_TYPE,
            ):
                parameters[name] = _number(text, kind == _INTEGER_TYPE, path, name)
            case _:
                cause = "must be system, component, NAME, value and type (6 or 9)"
                raise InputError(cause, path, f"line {number}")
    if not parameters:
        raise InputError("has no parameters", path)
    return parameters


def _number(text: str, whole: bool, source: str | Path, name: str) -> float:
    try:
        value = int(text) if whole else float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < (2**31 if whole else _FLOAT_MAX):
        raise InputError(f"must be a {'whole ' if whole else ''}number, not '{text}'", source, name)
    return value
