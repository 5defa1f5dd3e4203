"""Who flies the vehicle: arming, disarming, and giving control up for good.

    WAITING -> ARMING -> FLYING -> RELEASED

RELEASED can be reached from anywhere and is never left. That matters because PX4 returns to
offboard by itself if setpoints resume during its failsafe. Only heartbeats confirm anything:
PX4 acknowledges a mode change before it has judged it.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from flightstack.vehicle import AutopilotStatus

from .parameters import OFFBOARD_LOSS_TIME

_AUTO, _OFFBOARD, _AUTO_LAND = 4, 6, 6
_MAIN_MODES = {
    1: "manual",
    2: "altitude",
    3: "position",
    5: "acro",
    _OFFBOARD: "offboard",
    7: "stabilized",
    10: "termination",
}
_AUTO_MODES = {2: "takeoff", 3: "hold", 4: "mission", 5: "return", _AUTO_LAND: "land"}
_IN_THE_AIR_TOO = 21196.0
_REQUEST_NAMES = {
    mavlink.MAV_CMD_COMPONENT_ARM_DISARM: "arm or disarm",
    mavlink.MAV_CMD_DO_SET_MODE: "change mode",
}
_REFUSALS = {1: "temporarily rejected", 2: "denied", 3: "unsupported", 4: "failed"}

_POLL_PERIOD = 0.1  # s; by itself PX4 sends a heartbeat only once a second
_ARM_PERIOD = 0.25  # s, between attempts
_ARM_PATIENCE = 8.0  # s
_URGENT_PERIOD = 0.03  # s, between requests to land or disarm
_FRESH = 0.25  # s, for which a heartbeat or a setpoint counts as current
_IN_TRANSIT = 0.5  # s, for which a request may still take effect
_REORDERING = 0.05  # s, within which one heartbeat may overtake another


class Phase(Enum):
    WAITING = auto()
    ARMING = auto()
    FLYING = auto()
    RELEASED = auto()


class OffboardState:
    def __init__(self, command: Callable[..., None], say: Callable[[str], None]) -> None:
        self.phase = Phase.WAITING
        self.status: AutopilotStatus | None = None
        self.ready = False  # PX4 would arm in its present mode
        self.loss_time = OFFBOARD_LOSS_TIME  # s, of silence after which PX4 takes over
        self._command, self._say = command, say
        self._landing = self._disarming = self._interrupted = False
        self._has_entered_offboard = False
        self._sequence = 0
        self._refusal = ""
        self._arming_since = self._next_request = 0.0
        self._next_poll = math.inf
        self._last_setpoint = self._last_arm_request = -math.inf

    @property
    def has_request(self) -> bool:
        """Whether a request to land or disarm is still unconfirmed."""
        return self._landing or self._disarming

    def arm(self, now: float) -> None:
        if self.phase is not Phase.WAITING:
            return
        if self.status is None or self.status.armed:
            self._release("the vehicle was armed already, so it is not ours to fly")
            return
        self.phase, self._arming_since, self._next_poll = Phase.ARMING, now, now

    def disarm(self, now: float) -> None:
        self.phase, self._landing, self._disarming = Phase.RELEASED, False, True
        self._next_request = self._next_poll = now

    def hand_over(self, now: float) -> None:
        if self.phase is Phase.ARMING:  # still on the ground, and perhaps about to arm
            self.disarm(now)
        elif self.phase is Phase.FLYING:
            self._landing, self._next_request = True, now
        self.phase = Phase.RELEASED

    def permit_setpoint(self, now: float, last_answer: float) -> bool:
        """Whether a setpoint may go out now; if so, it is taken to have gone."""
        self._notice_silence(now, last_answer)
        someone_else_flies = self.phase is Phase.WAITING and (not self.status or self.status.armed)
        if self.phase is Phase.RELEASED or someone_else_flies:
            return False
        self._last_setpoint = now
        return True

    def hear_heartbeat(self, heartbeat: Any, arrival: float) -> None:
        overtaken = (heartbeat.get_seq() - self._sequence) % 256 > 128
        if overtaken and self.status is not None and arrival < self.status.time + _REORDERING:
            return
        self._sequence = heartbeat.get_seq()
        armed, mode = (
            bool(heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED),
            _mode(heartbeat),
        )
        offboard = mode == "offboard"
        self.status = AutopilotStatus(
            arrival, armed, offboard and not self._interrupted, mode, landing=mode == "land"
        )
        self.ready = heartbeat.system_status == mavlink.MAV_STATE_STANDBY
        if self.phase is Phase.ARMING:
            if armed and offboard:
                self.phase = Phase.FLYING
            elif armed or (self._has_entered_offboard and not offboard):
                self._release(f"the mode changed to {mode} during arming")
            elif offboard and not self._has_entered_offboard:
                self._has_entered_offboard, self._next_request = True, arrival
        elif self.phase is Phase.FLYING and not (armed and offboard):
            self._release(f"the autopilot is {f'in {mode} mode' if armed else 'disarmed'}")
        self._landing &= armed and offboard
        self._disarming &= armed or arrival < self._last_arm_request + _IN_TRANSIT

    def hear_acknowledgement(self, acknowledgement: Any) -> None:
        request = _REQUEST_NAMES.get(acknowledgement.command)
        if request and (verdict := _REFUSALS.get(acknowledgement.result)):
            refusal = f"Request to {request}: {verdict}"
            if refusal != self._refusal:
                self._refusal = refusal
                self._say(refusal)
            if self.phase is Phase.ARMING:  # it gives its reasons only when asked
                self._command(mavlink.MAV_CMD_RUN_PREARM_CHECKS)

    def pursue(self, now: float, last_answer: float) -> None:
        """Send whatever request is due."""
        self._notice_silence(now, last_answer)
        if self.phase is Phase.ARMING and now > self._arming_since + _ARM_PATIENCE:
            self._say(f"flightstack gave up arming after {_ARM_PATIENCE:g} s")
            self.disarm(now)
        # From then on PX4's failsafe lands unasked, and a request could only overrule a pilot:
        # after a stall, even a heartbeat just read may be seconds old.
        self._landing &= now < self._last_setpoint + self.loss_time
        if now >= self._next_request:
            self._request(now)
        if now >= self._next_poll:
            self._next_poll = now + _POLL_PERIOD
            self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HEARTBEAT)

    def _request(self, now: float) -> None:
        if self._disarming:
            self._next_request = now + _URGENT_PERIOD
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0.0, _IN_THE_AIR_TOO)
        elif self._landing:
            # On older news a pilot may be flying by now.
            if self.status is not None and now < self.status.time + _FRESH:
                self._next_request = now + _URGENT_PERIOD
                self._command(mavlink.MAV_CMD_DO_SET_MODE, 1.0, _AUTO, _AUTO_LAND)
        elif self.phase is Phase.ARMING and now < self._last_setpoint + _FRESH:
            self._next_request = now + _ARM_PERIOD
            if self._has_entered_offboard:
                self._last_arm_request = now
                self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1.0)
            else:
                self._command(mavlink.MAV_CMD_DO_SET_MODE, 1.0, _OFFBOARD)

    def _notice_silence(self, now: float, last_answer: float) -> None:
        """PX4's failsafe may begin and end between two heartbeats, so infer it from the gaps."""
        if (
            self.phase is Phase.FLYING
            and now > min(self._last_setpoint, last_answer) + self.loss_time
        ):
            still_sending = self._last_setpoint > last_answer + 0.5 * self.loss_time
            silent = "the link" if still_sending else "this computer"
            # The loop must not wait for a heartbeat to learn that it no longer flies.
            self.status, self._interrupted = AutopilotStatus(now, True, False, "unknown"), True
            self._release(f"{silent} was silent for {self.loss_time:.2g} s")

    def _release(self, reason: str) -> None:
        self.phase = Phase.RELEASED
        self._say(f"flightstack has stopped commanding: {reason}")


def _mode(heartbeat: Any) -> str:
    if heartbeat.system_status == mavlink.MAV_STATE_FLIGHT_TERMINATION:
        return "termination"  # also the kill switch, which leaves the mode as it was
    main, sub = heartbeat.custom_mode >> 16 & 0xFF, heartbeat.custom_mode >> 24
    name = _AUTO_MODES.get(sub) if main == _AUTO else _MAIN_MODES.get(main)
    return name or f"{main}.{sub}"
