"""The simulated autopilot behind MAVLink, answering as PX4 v1.16 does, quirks included."""

import math
from collections.abc import Callable

from flightstack.arrays import Four

from ..autopilot import Autopilot, Mode
from ..mixer import AirMode
from ..world import World
from .failure_detector import FailureDetector
from .health import Health
from .link import Link
from .navigation import Navigation
from .parameters import RATE_AXES, Parameters
from .protocol import (
    Codec,
    Message,
    Px4Mode,
    float_as_integer,
    integer_as_float,
    mavlink,
    swap_axes,
)
from .telemetry import Telemetry

_SYSTEM = _COMPONENT = 1
_FORCE = 21196  # the magic number that disarms in the air
_SPOOL_UP = 1.0  # s, COM_SPOOLUP_TIME
_STATION_TIMEOUT = 2.5  # s, after a ground station's heartbeat, that text flows
_ACCEPTED, _REJECTED = mavlink.MAV_RESULT_ACCEPTED, mavlink.MAV_RESULT_TEMPORARILY_REJECTED
# Without sticks or a global position, every other choice of COM_OBL_RC_ACT ends on the ground.
_LOSS_MODES: dict[float, Mode | None] = {6: Mode.TERMINATED, 7: None}
# Hold and Return need a global position, which there never is; the pilot's modes need sticks.
_FLOWN_AS = dict.fromkeys(Px4Mode, Mode.POSITION) | {
    Px4Mode.HOLD: Mode.HOLD,
    Px4Mode.RETURN: Mode.HOLD,
    Px4Mode.LAND: Mode.LAND,
    Px4Mode.OFFBOARD: Mode.OFFBOARD,
    Px4Mode.TERMINATION: Mode.TERMINATED,
}


class StandIn:
    ready = True
    sockets = ()

    def __init__(
        self, world: World, link: Link, parameters: Parameters, *, transmitter: bool = True
    ) -> None:
        self._world, self._link = world, link
        self._parameters = dict(sorted(parameters.items()))
        self._autopilot = Autopilot(world)
        self._navigation = Navigation(world)
        self._health = Health(self._autopilot, self._parameters, transmitter=transmitter)
        self._telemetry = Telemetry(world, self._autopilot, self._navigation, self._health)
        # It takes a reboot to change this one.
        self._telemetry.imu_period_min = 1.0 / max(parameters["IMU_INTEG_RATE"], 100)
        self._codec = Codec(_SYSTEM, _COMPONENT)
        self._now = 0.0
        self._station_heard = -math.inf
        self._failure_detector = FailureDetector()
        self._handlers: dict[str, Callable[[Message], None]] = {
            "COMMAND_LONG": self._obey,
            "HEARTBEAT": self._note_station,
            "ODOMETRY": self._take_pose,
            "PARAM_REQUEST_LIST": self._list_parameters,
            "PARAM_REQUEST_READ": self._read_parameter,
            "PARAM_SET": self._set_parameter,
            "SET_ATTITUDE_TARGET": self._take_setpoint,
            "TIMESYNC": self._tell_time,
            "VISION_POSITION_ESTIMATE": self._take_pose,
        }
        self._apply_parameters()

    def listen(self, now: float) -> bool:
        return True

    def receive(self, message: Message, now: float) -> None:
        self._now = now
        handler = self._handlers.get(message.get_type())
        if (
            handler is not None
            and getattr(message, "target_system", 0) in (0, _SYSTEM)
            and getattr(message, "target_component", 0) in (0, _COMPONENT)
        ):
            handler(message)

    def throttles(self) -> Four:
        return self._autopilot.step()

    def sense(self, now: float) -> bool:
        self._now = now
        self._watch_attitude()
        for message in self._telemetry.due():
            self._send(message)
        for text in self._autopilot.messages:
            self._world.note("autopilot", text)
            if now - self._station_heard < _STATION_TIMEOUT:
                for part in self._telemetry.text(text):
                    self._send(part)
        self._autopilot.messages.clear()
        return True

    def take_over(self) -> None:
        self._health.transmitter = True
        self._choose_mode(*Px4Mode.POSITION.value)

    def _watch_attitude(self) -> None:
        autopilot, world = self._autopilot, self._world
        watching = autopilot.armed and autopilot.mode not in (Mode.OFFBOARD, Mode.TERMINATED)
        if self._failure_detector.terminates(
            world.time, world.body.rotation, self._parameters, watching=watching
        ):
            autopilot.choose_mode(Mode.TERMINATED)

    def _send(self, message: Message) -> None:
        self._link.send(self._codec.pack(message), self._now)

    def _note_station(self, message: Message) -> None:
        if message.type == mavlink.MAV_TYPE_GCS:
            self._station_heard = self._now

    def _tell_time(self, message: Message) -> None:
        if message.tc1 == 0:
            self._send(mavlink.MAVLink_timesync_message(round(1e6 * self._now) * 1000, message.ts1))

    def _take_pose(self, message: Message) -> None:
        horizontal = int(self._parameters["EKF2_EV_CTRL"]) & 1
        if horizontal and self._navigation.fuse(message, align=not self._autopilot.armed):
            self._autopilot.receive_pose()

    def _take_setpoint(self, message: Message) -> None:
        """Only rate setpoints are flown: an attitude keeps the stream alive, with no rotation."""
        if not self._parameters["MAV_FWDEXTSP"]:
            return
        mask = message.type_mask
        rates = (message.body_roll_rate, message.body_pitch_rate, message.body_yaw_rate)
        wanted = (0.0 if mask & (1 << axis) else rate for axis, rate in enumerate(rates))
        no_thrust = mask & mavlink.ATTITUDE_TARGET_TYPEMASK_THROTTLE_IGNORE
        self._autopilot.receive_setpoint(0.0 if no_thrust else message.thrust, swap_axes(wanted))

    def _obey(self, message: Message) -> None:
        if (message.get_srcSystem(), message.get_srcComponent()) == (_SYSTEM, _COMPONENT):
            return  # PX4 takes it for an echo of its own

        def acknowledge(result: int) -> None:
            sender = (message.get_srcSystem(), message.get_srcComponent())
            self._send(mavlink.MAVLink_command_ack_message(message.command, result, 0, 0, *sender))

        if message.command == mavlink.MAV_CMD_DO_SET_MODE:
            acknowledge(_ACCEPTED)  # the receiver's, whatever the commander goes on to say
        if (result := self._execute(message)) is not None:
            acknowledge(result)

    def _execute(self, message: Message) -> int | None:
        autopilot = self._autopilot
        first, second, third = (_whole(getattr(message, f"param{i}")) for i in (1, 2, 3))
        match message.command:
            case mavlink.MAV_CMD_DO_SET_MODE:
                done = self._choose_mode(second, third)
            case mavlink.MAV_CMD_NAV_LAND:
                done = self._choose_mode(*Px4Mode.LAND.value)
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM if first == 1:
                done = self._arm()
            case mavlink.MAV_CMD_RUN_PREARM_CHECKS:
                self._send(self._health.arming_summary(self._telemetry.milliseconds))
                autopilot.messages += self._health.objections
                done = True
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM if first == 0:
                done = autopilot.disarm(force=second == _FORCE)
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
                autopilot.messages.append(f"Unsupported ARM_DISARM param: {message.param1:.3f}")
                return None
            case mavlink.MAV_CMD_DO_FLIGHTTERMINATION:
                done = first < 1 or autopilot.choose_mode(Mode.TERMINATED)
                return _ACCEPTED if done else mavlink.MAV_RESULT_DENIED
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
                extras = third or _whole(message.param4) or _whole(message.param7)
                valid = not extras and self._telemetry.set_interval(first, message.param2)
                return _ACCEPTED if valid else mavlink.MAV_RESULT_FAILED
            case mavlink.MAV_CMD_REQUEST_MESSAGE:
                if (answer := self._telemetry.request(first)) is None:
                    return mavlink.MAV_RESULT_DENIED
                self._send(answer)
                done = True
            case _:
                return mavlink.MAV_RESULT_UNSUPPORTED
        return _ACCEPTED if done else _REJECTED

    def _arm(self) -> bool:
        if self._health.objections and not self._autopilot.armed:
            self._autopilot.messages.append("Arming denied: Resolve system health failures first")
            return False
        return self._autopilot.arm()

    def _choose_mode(self, main: int, sub: int) -> bool:
        code = (main, sub if main == Px4Mode.LAND.value[0] else 0)
        wanted = next((each for each in Px4Mode if each.value == code), None)
        if wanted is None:
            return True  # PX4 accepts what it does not know, and does nothing
        mode = _FLOWN_AS[wanted]
        needs_more = mode is Mode.HOLD or (mode is Mode.POSITION and not self._health.transmitter)
        if (self._autopilot.armed and needs_more) or not self._autopilot.choose_mode(mode):
            return False
        self._telemetry.mode_names[mode] = wanted
        return True

    def _list_parameters(self, _: Message) -> None:
        for name in self._parameters:
            self._send_parameter(name)

    def _read_parameter(self, message: Message) -> None:
        names, index = list(self._parameters), message.param_index
        if index < 0 and message.param_id in names:
            self._send_parameter(message.param_id)
        elif 0 <= index < len(names):
            self._send_parameter(names[index])

    def _set_parameter(self, message: Message) -> None:
        """An unknown name or a wrong type gets no answer."""
        name, value = message.param_id, message.param_value
        if name in self._parameters and message.param_type == self._type_of(name):
            whole = isinstance(self._parameters[name], int)
            self._parameters[name] = float_as_integer(value) if whole else value
            self._apply_parameters()
            self._send_parameter(name)

    def _type_of(self, name: str) -> int:
        whole = isinstance(self._parameters[name], int)
        return mavlink.MAV_PARAM_TYPE_INT32 if whole else mavlink.MAV_PARAM_TYPE_REAL32

    def _send_parameter(self, name: str) -> None:
        value, names = self._parameters[name], list(self._parameters)
        carried = integer_as_float(value) if isinstance(value, int) else value
        self._send(
            mavlink.MAVLink_param_value_message(
                name.encode(), carried, self._type_of(name), len(names), names.index(name)
            )
        )

    def _apply_parameters(self) -> None:
        values, autopilot = self._parameters, self._autopilot
        timeouts, before_takeoff = autopilot.timeouts, values["COM_DISARM_PRFLT"]
        timeouts.offboard_loss = values["COM_OF_LOSS_T"]
        timeouts.disarm_after_landing = values["COM_DISARM_LAND"]
        timeouts.disarm_before_takeoff = before_takeoff + _SPOOL_UP if before_takeoff > 0 else 0.0
        autopilot.offboard_loss_mode = _LOSS_MODES.get(values["COM_OBL_RC_ACT"], Mode.LAND)
        if values["MC_AIRMODE"] == AirMode.ROLL_PITCH_YAW and not values.get("RC_MAP_ARM_SW"):
            values["MC_AIRMODE"] = 1  # with yaw, a stick could not disarm, so PX4 puts it back
        air_mode = int(values["MC_AIRMODE"])
        autopilot.rate_loop.air_mode = AirMode(air_mode) if air_mode in (1, 2) else AirMode.OFF
        for axis, word in zip(autopilot.rate_loop.axes, RATE_AXES, strict=True):
            gains = [values[f"MC_{word}RATE_K"] * values[f"MC_{word}RATE_{term}"] for term in "PID"]
            if math.isfinite(sum(gains)):
                axis.tune(*gains)


def _whole(parameter: float) -> int:
    return round(parameter) if math.isfinite(parameter) else 0
