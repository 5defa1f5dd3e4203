"""Real PX4 SITL as the firmware: sensors out and motors in, over its simulator interface.

Its offboard link is relayed, so that the link's flaws and faults apply as to the stand-in.
"""

import math
import socket
from collections.abc import Sequence
from contextlib import suppress

from flightstack.arrays import Four
from flightstack.config.airframe import GRAVITY
from flightstack.errors import RefusedError

from ..ticks import MOTORS_OFF, normal_rows
from ..world import World
from .link import Link
from .parameters import RADIO_CHANNELS
from .ports import LOOPBACK, UdpPort
from .protocol import (
    Codec,
    Message,
    Px4Mode,
    air_pressure,
    battery_status,
    mavlink,
    message_id,
    swap_axes,
)
from .server import Readable

SIMULATOR_PORT, _OFFBOARD_PORT = 4560, 14580  # plus the instance's number
# PX4 sends no motor outputs while booting or terminated, nor in offboard without setpoints.
_PATIENCE = 0.1  # s
_SPACING = 0.002  # s, between unanswered samples: PX4 takes a burst for a failing sensor
_MOTOR_TIMEOUT = 0.05  # s; on termination PX4 just falls silent
_BOOT_TIME = 40.0  # s
_IMU_FIELDS, _BAROMETER_FIELDS = 0x3F, 0x1A00
_BAROMETER_TICKS, _SLOW_TICKS = 20, 100
_BAROMETER_NOISE = 1.0  # Pa; assumed
# PX4 turns readings into 16-bit counts, which wrap around beyond these.
_GYRO_RANGE, _FORCE_RANGE = math.radians(1999.0), 15.99 * GRAVITY
_COMPONENT = mavlink.MAV_COMP_ID_BATTERY  # PX4 takes a battery only from its own system


class Px4Bridge:
    def __init__(
        self, world: World, link: Link, instance: int, *, expected: bool, transmitter: bool
    ) -> None:
        """If PX4 is `expected`, it has been started, and only a failure can keep it away."""
        self.ready = False
        self._boot_deadline = _BOOT_TIME if expected else math.inf
        self._world, self._link, self._system = world, link, instance + 1
        try:
            self._listener = socket.create_server((LOOPBACK, SIMULATOR_PORT + instance))
        except OSError as error:
            raise RefusedError(
                f"cannot listen for PX4 on TCP port {SIMULATOR_PORT + instance}: "
                f"{error.strerror}; try another --px4-instance"
            ) from None
        self._listener.setblocking(False)
        self._connection: socket.socket | None = None
        self._relay = UdpPort()
        self._relay.add_peer((LOOPBACK, _OFFBOARD_PORT + instance))
        self._simulator, self._onboard = Codec(), Codec(self._system, _COMPONENT)
        self._noise = normal_rows(world.random.spawn(1)[0], 1)
        self._throttles, self._throttles_expire = MOTORS_OFF, 0.0
        self._answering = False  # it answered the sample before the last in time
        self._patience = self._last_look = 0.0  # s left for the answer to the last; when
        self._sample_time = 0  # µs, of the last
        self._time_requests: list[bytes] = []
        self._transmitter = transmitter
        self._takeover_requests = 0  # since the pilot first touched the radio

    @property
    def sockets(self) -> Sequence[Readable]:
        return [self._relay, self._connection or self._listener]

    def listen(self, now: float) -> bool:
        # A stall of the whole machine is not PX4's silence, so it counts for little.
        self._patience -= min(now - self._last_look, _SPACING)
        self._last_look = now
        for frame in self._relay.read():
            self._link.send(frame, now)
            # The first attitude says that its estimator has started.
            self.ready |= message_id(frame) == mavlink.MAVLINK_MSG_ID_ATTITUDE
        if not self.ready and now > self._boot_deadline:
            raise RefusedError(f"PX4 has not booted in {_BOOT_TIME:g} s")
        with suppress(BlockingIOError):
            if self._connection is None:
                self._connection = self._listener.accept()[0]
                self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._connection.setblocking(False)
            self._read_motors(self._connection)
        return self._patience <= 0.0

    def receive(self, message: Message, now: float) -> None:
        frame = bytes(message.get_msgbuf())
        if message.get_msgId() == mavlink.MAVLINK_MSG_ID_TIMESYNC:
            self._time_requests.append(frame)
        else:
            self._relay.write(frame)

    def throttles(self) -> Four:
        return self._throttles if self._world.time < self._throttles_expire else MOTORS_OFF

    def sense(self, now: float) -> bool:
        if self._connection is None:
            return True
        self._sample_time = round(1e6 * self._world.time)
        with suppress(BlockingIOError, ConnectionError):  # `listen` notices a lost connection
            self._connection.send(self._simulator.pack(self._sensors()))
        if self._world.ticks % _SLOW_TICKS == 0:
            self._send_accessories()
        if not self._answering:
            self._pass_time_requests()
        self._patience = _PATIENCE if self._answering else _SPACING
        self._answering = False
        return False

    def take_over(self) -> None:
        self._takeover_requests = max(self._takeover_requests, 1)

    def close(self) -> None:
        for each in (self._connection, self._listener, self._relay):
            if each is not None:
                each.close()

    def _read_motors(self, connection: socket.socket) -> None:
        try:
            data = connection.recv(65536)
        except ConnectionError:
            data = b""
        if not data:
            raise RefusedError("PX4 has stopped")
        for message in self._simulator.decode(data):
            if message.get_msgId() == mavlink.MAVLINK_MSG_ID_HIL_ACTUATOR_CONTROLS:
                armed = message.mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED
                self._throttles = motor_throttles(message.controls) if armed else MOTORS_OFF
                self._throttles_expire = self._world.time + _MOTOR_TIMEOUT
                self._answering = True
                if message.time_usec >= self._sample_time:
                    self._patience = 0.0
                    self._pass_time_requests()
                if armed:
                    self._world.faults.start(self._world.time)

    def _pass_time_requests(self) -> None:
        """PX4's clock moves in steps, one a sample, and is right only just after each."""
        for frame in self._time_requests:
            self._relay.write(frame)
        self._time_requests.clear()

    def _sensors(self) -> Message:
        world = self._world
        assert world.imu_report is not None
        rates, force = world.imu_report
        height = world.body.position[2] - world.body.floor
        pressure = air_pressure(height) + _BAROMETER_NOISE * next(self._noise)[0]
        return mavlink.MAVLink_hil_sensor_message(
            self._sample_time,
            *(min(max(each, -_FORCE_RANGE), _FORCE_RANGE) for each in swap_axes(force)),
            *(min(max(each, -_GYRO_RANGE), _GYRO_RANGE) for each in swap_axes(rates)),
            *(0.0, 0.0, 0.0),  # indoors a magnetometer is of no use
            abs_pressure=0.01 * pressure,
            diff_pressure=0.0,
            pressure_alt=height,
            temperature=20.0,
            fields_updated=_IMU_FIELDS
            | (0 if world.ticks % _BAROMETER_TICKS else _BAROMETER_FIELDS),
        )

    def _send_accessories(self) -> None:
        """The battery, and the pilot's radio once it is on."""
        messages = [
            battery_status(self._world.measure_battery(), self._world.airframe.battery.cells)
        ]
        if self._transmitter or self._takeover_requests:
            radio = mavlink.MAVLink_rc_channels_override_message(self._system, 1, *RADIO_CHANNELS)
            messages.append(radio)
        if self._takeover_requests:
            # As a joystick too, for a PX4 that has not been set up for a transmitter.
            messages.append(mavlink.MAVLink_manual_control_message(self._system, 0, 0, 500, 0, 0))
            self._takeover_requests += 1
            if self._takeover_requests in (4, 6, 8):  # PX4 refuses until it has noticed the sticks
                switch = (mavlink.MAV_CMD_DO_SET_MODE, 0, 1, *Px4Mode.POSITION.value, 0, 0, 0, 0)
                messages.append(mavlink.MAVLink_command_long_message(self._system, 1, *switch))
        for message in messages:
            self._relay.write(self._onboard.pack(message))


def motor_throttles(controls: Sequence[float]) -> Four:
    """PX4's quad-X order is front-right, rear-left, front-left, rear-right; NaN stops a motor."""
    a, b, c, d = (min(controls[i], 1.0) if controls[i] > 0.0 else 0.0 for i in (0, 3, 1, 2))
    return a, b, c, d
