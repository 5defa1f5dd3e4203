"""The real vehicle on real loopback sockets, facing a scripted autopilot and NatNet server.

Time passes only while the vehicle sleeps, so the tests are exact and take no real time. The scripts
hold literal values and convert nothing: a sign error in the vehicle has nothing to cancel against.
"""

import select
import socket
import struct
import threading
from collections import defaultdict
from contextlib import suppress
from types import SimpleNamespace

from pymavlink.dialects.v20 import common as mavlink

from flightstack.config.rig import build_rig
from flightstack.drivers import VehicleRequest
from flightstack.hardware import clocks, connections
from flightstack.hardware.driver import DRIVER
from flightstack.preflight import run_checks

from .lab import PARAMETERS
from .natnet_packets import descriptions, frame, server_info

HOLD, LAND, POSITION, OFFBOARD = 0x03040000, 0x06040000, 0x00030000, 0x00060000  # custom_mode


def parameters_in(text):
    rows = [line.split("\t") for line in text.splitlines() if line[0] != "#"]
    return {row[2]: (int if row[4] == "6" else float)(row[3]) for row in rows}


class Peer:
    def __init__(self):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.port, self.client, self.silent = self.socket.getsockname()[1], None, False

    def write(self, data):
        if self.client is not None and not self.silent:
            self.socket.sendto(data, self.client)

    def datagrams(self):
        with suppress(BlockingIOError):
            while True:
                data, self.client = self.socket.recvfrom(65535)
                if not self.silent:
                    yield data


class Autopilot(Peer):
    """Booted 500 s before the test. It obeys a command only if `obeys` says so."""

    def __init__(self):
        super().__init__()
        self.mav, self._parser = mavlink.MAVLink(self, 1, 1), mavlink.MAVLink(None)
        self.heard = defaultdict(list)
        self.firmware, self.armed, self.mode = mavlink.MAV_AUTOPILOT_PX4, False, HOLD
        self.imu, self.imu_period = (0.0, 0.0, -9.81, 0.0, 0.0, 0.0), 4  # as sent; ms
        self.millivolts, self.position = 11400, (1.0, -2.0, -0.03)
        self.estimator_flags = 0x2F
        self.obeys = lambda command: True
        self.parameters = parameters_in(PARAMETERS.read_text()) | {"RC_MAP_KILL_SW": 5}
        self.version, self.channels, self.transmitter = 0x011000FF, 8, True
        self.objections, self.standby = [], False

    def commands(self, number):
        return [
            (each.param1, each.param2, each.param3)
            for each in self.heard["COMMAND_LONG"]
            if each.command == number
        ]

    def heartbeat(self):
        state = 4 if self.armed else 3 if self.standby else 0
        self.mav.heartbeat_send(2, self.firmware, 129 if self.armed else 1, self.mode, state)

    def step(self, tick):
        microseconds = 500_000_000 + 1000 * tick
        if tick % 1000 == 50:
            self.heartbeat()
        if tick % self.imu_period == 0:
            self.mav.highres_imu_send(microseconds, *self.imu, 0, 0, 0, 0, 0, 0, 0, 63)
        if tick % 100 == 0:
            cells = [self.millivolts] + [65535] * 9
            self.mav.battery_status_send(0, 0, 1, 32767, cells, 250, -1, -1, 80)
            self.mav.local_position_ned_send(0, *self.position, 0, 0, 0)
            self.mav.estimator_status_send(0, self.estimator_flags, *[0.0] * 8)

    def answer(self, tick):
        for message in (
            each for data in self.datagrams() for each in self._parser.parse_buffer(data)
        ):
            self.heard[message.get_type()].append(message)
            if message.get_type() == "TIMESYNC" and message.tc1 == 0:
                self.mav.timesync_send(500_000_000_000 + round(1e6 * tick), message.ts1)
            elif message.get_type() == "PARAM_REQUEST_READ":
                self._send_parameter(message.param_id)
            elif message.get_type() == "COMMAND_LONG":
                self._obey(message)

    def _send_parameter(self, name):
        if isinstance(value := self.parameters.get(name), int):
            (bytewise,) = struct.unpack("<f", struct.pack("<i", value))
            self.mav.param_value_send(name.encode(), bytewise, 6, 900, 1)
        elif value is not None:
            self.mav.param_value_send(name.encode(), value, 9, 900, 1)

    def _obey(self, message):
        if message.command == 176:
            self.mav.command_ack_send(176, 0)  # before judging it, as PX4 does
        if not self.obeys(message.command):
            self.mav.command_ack_send(message.command, 1)
        elif message.command == 176:
            self.mode = int(message.param2) << 16 | int(message.param3) << 24
        elif message.command == 400:
            self.armed = message.param1 == 1
        elif message.command == 401:
            self._report()
        elif message.command == 512:
            self._send_requested(message.param1)

    def _send_requested(self, number):
        if number == 0:
            self.heartbeat()
        elif number == 1:
            self.mav.sys_status_send(3 | self.transmitter << 16, *[0] * 12)
        elif number == 65 and self.channels:
            self.mav.rc_channels_send(0, self.channels, *[1500] * 18, 100)
        elif number == 148 and self.version:
            self.mav.autopilot_version_send(0, self.version, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 0)

    def _report(self):
        """The arming summary, as an EVENT; manual modes may arm even if offboard may not."""
        offboard = bool(self.heard["SET_ATTITUDE_TARGET"]) and not self.objections
        payload = struct.pack("<I9xB8xII", 0x01A893E0, 0, offboard << 14 | 1, 1 << 14)
        event = mavlink.MAVLink_message(410, "EVENT")
        self.write(event._pack(self.mav, 160, payload))
        for text in self.objections:
            self.mav.statustext_send(2, f"Preflight Fail: {text}\t".encode())


class Motive(Peer):
    """100 frames a second, each sent 8 ms after its exposure. Our body is the second of two."""

    def __init__(self):
        super().__init__()
        self.version, self.body_id, self.wand_id = (3, 1), 7, 1
        self.multicast, self.group, self.data_port = False, bytes(4), 0
        self.position, self.xyzw = (1.0, 2.0, 0.03), (0.0, 0.0, 0.0, 1.0)
        self.tracked, self.noise = True, 1e-6
        self.member = None  # the address on loopback that stands in for a multicast group

    def step(self, tick):
        if tick % 10 == 0 and not self.multicast:
            self.write(self.frame(tick))
        elif tick % 10 == 0 and self.member:
            self.socket.sendto(self.frame(tick), self.member)

    def answer(self, _):
        for data in self.datagrams():
            if data[0] == 0:
                self.write(server_info(self.version, self.data_port, self.multicast, self.group))
            elif data[0] == 4:
                self.write(descriptions(self.version, {self.wand_id: "wand", self.body_id: "quad"}))

    def frame(self, tick):
        (x, y, z), wobble = self.position, self.noise * (tick % 20 // 10)
        wand = (self.wand_id, (9 + wobble, 8, 7), (0, 0, 0, 1), True)
        own = (self.body_id, (x + wobble, y, z), self.xyzw, self.tracked)
        return frame(self.version, [wand, own], 7000 + 1e-3 * tick)


class Bench:
    def __init__(self, monkeypatch):
        self.autopilot, self.motive = Autopilot(), Motive()
        self.peers = [self.autopilot, self.motive]
        self.vehicle, self.records = None, defaultdict(list)
        self.microseconds = 0
        self._lock = threading.Lock()  # the vehicle's keeper thread sleeps too
        monkeypatch.setattr(clocks, "time", SimpleNamespace(monotonic=lambda: 64.0 + self.seconds))
        monkeypatch.setattr(connections, "select", SimpleNamespace(select=self._select))

    @property
    def seconds(self):
        return 1e-6 * self.microseconds

    def rig(self, mavlink=(), mocap=(), **tables):
        feed = {"system": "natnet", "host": "127.0.0.1", "port": self.motive.port}
        return build_rig(
            {
                "vehicle": "mavlink",
                "mavlink": {"address": f"udpout:127.0.0.1:{self.autopilot.port}"} | dict(mavlink),
                "mocap": feed | {"body": "quad", "up_axis": "z"} | dict(mocap),
                **tables,
            }
        )

    def open(self, **tables):
        self.opened = self.rig(**tables)
        self.vehicle = DRIVER.open(VehicleRequest(self.opened, self))
        return self.vehicle

    def check(self):
        """The pre-flight list by name. Making it must change nothing, and never take long."""
        checks = run_checks(self.vehicle, self.opened, compiled=True)
        assert self.seconds < 10.0
        assert all(check.remedy for check in checks if check.warning or not check.passed)
        assert not self.autopilot.commands(400) + self.autopilot.commands(176)
        assert not self.autopilot.heard["PARAM_SET"]
        assert not any(each.thrust for each in self.autopilot.heard["SET_ATTITUDE_TARGET"])
        return {check.name: check for check in checks}

    def record(self, topic, time, **fields):
        self.records[topic].append(fields)

    def run(self, seconds, command=None):
        """Tick like the flight loop, and return the readings."""
        readings, start = [], self.vehicle.now()
        for tick in range(1, round(100 * seconds) + 1):
            self.vehicle.wait_until(start + 0.01 * tick)
            readings.append(self.vehicle.read())
            if command is not None:
                self.vehicle.send(command)
        self._answer()
        return readings

    def close(self):
        if self.vehicle is not None:
            self.vehicle.close()
        for peer in self.peers:
            peer.socket.close()

    def _answer(self):
        for peer in self.peers:
            peer.answer(1e-3 * self.microseconds)

    def _select(self, *arguments):
        with self._lock:
            return self._sleep(*arguments)

    def _sleep(self, readers, writers, others, timeout):
        wake = self.microseconds + (max(round(1e6 * timeout), 1) if timeout else 0)
        while True:
            self._answer()
            ready = select.select(readers, writers, others, 0)
            if any(ready) or self.microseconds >= wake:
                return ready
            self.microseconds = min(wake, (self.microseconds // 1000 + 1) * 1000)
            if self.microseconds % 1000 == 0:
                for peer in self.peers:
                    peer.step(self.microseconds // 1000)
