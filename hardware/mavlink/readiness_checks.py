"""Whether a pilot can stop the vehicle, and whether PX4 itself would arm it."""

import math

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from flightstack.vehicle import Check

from ..connections import Connections, Serve

_ASKING_PERIOD = 0.25  # s
_TRANSMITTER_ATTEMPTS = 6
_SETPOINT_PERIOD = 0.02  # s
_IGNORES_TRANSMITTER = (1, 4)  # COM_RC_IN_MODE: joystick only, no sticks at all


def pilot_checks(connections: Connections, serve: Serve) -> list[Check]:
    """After the parameters have been read."""
    channels, parameters = _channels(connections, serve), connections.telemetry.parameters
    transmitter = Check(
        "transmitter",
        channels > 0,
        f"live, with {channels} channels" if channels else "PX4 hears none",
        "switch it on, and bind and calibrate it in QGroundControl (Radio); to fly without, put "
        '"transmitter" and "kill switch" in the rig\'s preflight.waive',
    )
    switch, mode = parameters.get("RC_MAP_KILL_SW"), parameters.get("COM_RC_IN_MODE")
    remedy = "assign one in QGroundControl (Flight Modes, Emergency Kill switch channel)"
    if not switch or switch < 0:
        finding = "no answer for RC_MAP_KILL_SW" if switch is None else "none is mapped"
    elif 0 < channels < switch:
        finding = f"on channel {switch:g}, which the transmitter does not send"
    elif mode in _IGNORES_TRANSMITTER:
        finding, remedy = f"PX4 ignores it, since COM_RC_IN_MODE is {mode:g}", "set that to 0"
    else:
        return [Check("kill switch", True, f"on channel {switch:g}"), transmitter]
    return [Check("kill switch", False, finding, remedy), transmitter]


def readiness_check(connections: Connections, serve: Serve, patience: float) -> Check:
    """PX4's verdict on arming in offboard mode, without changing its mode.

    Its heartbeat speaks only of the present mode, which after a boot is one that needs satellites.
    Its report covers every mode, and counts offboard only while setpoints come. They are idle ones,
    and never go to an armed vehicle.
    """
    link, telemetry, state = connections.link, connections.telemetry, connections.offboard_state
    telemetry.can_arm_offboard, asked = False, -math.inf
    for step in range(round(patience / _SETPOINT_PERIOD)):
        now = connections.clock.now()
        if state.permit_setpoint(now, link.autopilot_clock.last_answer):
            link.send_setpoint(now, 0.0, np.zeros(3))
        if step and now > asked + _ASKING_PERIOD:
            asked = now
            link.command(mavlink.MAV_CMD_RUN_PREARM_CHECKS)
        if serve(_SETPOINT_PERIOD, lambda: state.ready or telemetry.can_arm_offboard):
            return Check("PX4 ready", True, "it would arm")
    recent = asked - 2.5 * _ASKING_PERIOD  # an earlier objection has been withdrawn
    reasons = [f'"{text}"' for text, heard in telemetry.objections.items() if heard > recent]
    return Check(
        "PX4 ready",
        False,
        f"it would not arm: {', '.join(reasons)}" if reasons else "it would not arm, and is mute",
        "put right what PX4 objects to; QGroundControl's arming report explains each objection",
    )


def _channels(connections: Connections, serve: Serve) -> int:
    """Of a live transmitter. A receiver may go on reporting channels after it has lost that."""
    link, telemetry = connections.link, connections.telemetry
    telemetry.transmitter_heard, telemetry.channel_count = False, 0
    for _ in range(_TRANSMITTER_ATTEMPTS):
        link.command(mavlink.MAV_CMD_RUN_PREARM_CHECKS)  # or its health may be seconds old
        link.command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_SYS_STATUS)
        link.command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_RC_CHANNELS)
        if serve(
            _ASKING_PERIOD, lambda: telemetry.transmitter_heard and telemetry.channel_count > 0
        ):
            return telemetry.channel_count
    return 0
