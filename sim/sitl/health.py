"""What the stand-in tells of its transmitter and its readiness to arm, in PX4's words."""

from ..autopilot import Autopilot, Mode
from .parameters import RADIO_CHANNELS, Parameters
from .protocol import ArmingSummary, Message, mavlink

_SENSORS = mavlink.MAV_SYS_STATUS_SENSOR_3D_GYRO | mavlink.MAV_SYS_STATUS_SENSOR_3D_ACCEL
_UNUSED_CHANNEL = 0xFFFF


class Health:
    def __init__(self, autopilot: Autopilot, parameters: Parameters, *, transmitter: bool) -> None:
        self.transmitter = transmitter  # it is switched on
        self._autopilot, self._parameters = autopilot, parameters
        self._events = 0

    @property
    def objections(self) -> list[str]:
        """To arming in any mode."""
        if self._parameters["COM_ARMABLE"] < 1:
            return ["Preflight Fail: Vehicle is in safety configuration"]
        return []

    def arming_summary(self, milliseconds: int) -> Message:
        autopilot = self._autopilot
        ready = autopilot.has_setpoints and autopilot.mode is not Mode.TERMINATED
        self._events += 1
        modes = ArmingSummary.OFFBOARD if ready and not self.objections else 0
        return ArmingSummary(milliseconds, self._events, modes)

    def system_status(self) -> Message:
        heeded = self.transmitter and self._parameters["COM_RC_IN_MODE"] not in (1, 4)
        present = _SENSORS | (mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER if heeded else 0)
        return mavlink.MAVLink_sys_status_message(*(present,) * 3, 0, 0xFFFF, -1, -1, *(0,) * 6)

    def radio_channels(self, milliseconds: int) -> Message | None:
        if not self.transmitter:
            return None
        count = len(RADIO_CHANNELS)
        channels = RADIO_CHANNELS + (_UNUSED_CHANNEL,) * (18 - count)
        return mavlink.MAVLink_rc_channels_message(milliseconds, count, *channels, 100)
