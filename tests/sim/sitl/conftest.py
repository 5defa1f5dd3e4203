"""A bare client, and two servers for it: the stand-in on a virtual clock, and the real command."""

import gc
import os
import signal
import socket
import struct
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
from natnet import DataFrame, Version
from natnet.packet_buffer import PacketBuffer
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

from flightstack.config.rig import load_rig, parse_override
from flightstack.log import NullRecorder
from flightstack.sim.sitl.link import Flaws, Link
from flightstack.sim.sitl.motive import Motive
from flightstack.sim.sitl.parameters import starting_parameters
from flightstack.sim.sitl.ports import UdpPort
from flightstack.sim.sitl.server import Server
from flightstack.sim.sitl.stand_in import StandIn
from flightstack.sim.world import World

Y_UP_TO_NED = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
VISION = mavlink.MAV_ESTIMATOR_TYPE_VISION
HOVER = 0.157  # throttle, on a fresh battery


class Client:
    """A flight computer at 100 Hz that thinks in north-east-down, with none of our conversions."""

    def __init__(self, mavlink_port, mocap_port, sleep, estimator_type=VISION):
        self.link, self.mocap = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        for each, port in ((self.link, mavlink_port), (self.mocap, mocap_port)):
            each.connect(("127.0.0.1", port))
            each.setblocking(False)
        self.mav = mavlink.MAVLink(self, 254, 191)
        self.sleep, self.ticks = sleep, 0
        self.messages, self.frames = [], []
        self.setpoint = None  # a function that returns throttle and rates; None sends nothing
        self.kind, self.estimator_type = mavlink.MAV_TYPE_GCS, estimator_type
        self.position, self.velocity, self.attitude = np.zeros(3), np.zeros(3), Rotation.identity()

    def write(self, data):
        self.link.send(data)

    def close(self):
        self.link.close()
        self.mocap.close()

    def run(self, seconds, until=lambda: False):
        for _ in range(round(100 * seconds)):
            if self.ticks % 50 == 0:
                self.mav.heartbeat_send(self.kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
                self.mocap.send(struct.pack("<HH", 10, 0))
            if self.setpoint is not None:
                throttle, rates = self.setpoint()
                self.mav.set_attitude_target_send(0, 1, 1, 128, (1, 0, 0, 0), *rates, throttle)
            self.ticks += 1
            self.sleep(0.01)
            self._read()
            if until():
                break
        return self

    def collect(self, kind, seconds):
        first = len(self.messages)
        self.run(seconds)
        return [each for each in self.messages[first:] if each.get_type() == kind]

    def command(self, number, *parameters):
        """The results of its acknowledgements."""
        self.mav.command_long_send(1, 1, number, 0, *(*parameters, *[0] * 7)[:7])
        return [each.result for each in self.collect("COMMAND_ACK", 0.25) if each.command == number]

    def heartbeat(self):
        self.mav.command_long_send(1, 1, 512, 0, *[0] * 7)
        return self.collect("HEARTBEAT", 0.1)[-1]

    def state(self):
        """Armed, main mode and sub-mode."""
        beat = self.heartbeat()
        return bool(beat.base_mode & 128), beat.custom_mode >> 16 & 255, beat.custom_mode >> 24

    def texts(self):
        return [each.text.strip() for each in self.messages if each.get_type() == "STATUSTEXT"]

    def hold(self, throttle=0.0, rates=(0, 0, 0)):
        self.setpoint = lambda: (throttle, rates)
        return self

    def arm(self):
        assert self.hold().run(0.3).command(176, 1, 6) == [0, 0]
        assert any(self.command(400, 1) == [0] for _ in range(40)), self.texts()
        return self

    def go(self, target):
        def setpoint():
            push = 5 * np.clip(target - self.position, -1, 1) - 4 * self.velocity - (0, 0, 9.81)
            x, y, z = self.attitude.inv().apply(push)
            return -HOVER * z / 9.81, 7 * np.array([y, -x, 0]) / np.linalg.norm(push)

        self.setpoint = setpoint
        return self

    def take_off(self):
        return self.arm().go((0, 0, -1.5)).run(3.0)

    def _read(self):
        with suppress(BlockingIOError):
            while True:
                self.messages += self.mav.parse_buffer(self.link.recv(4096)) or []
        count = len(self.frames)
        with suppress(BlockingIOError):
            while True:
                packet = PacketBuffer(self.mocap.recv(4096)[4:])
                self.frames.append(DataFrame.read_from_buffer(packet, Version(3, 1)))
        if len(self.frames) > max(count, 3):
            self._follow(self.frames[-4], self.frames[-1])

    def _follow(self, old, new):
        before, now = old.rigid_bodies[0], new.rigid_bodies[0]
        seconds = new.suffix.timestamp - old.suffix.timestamp
        self.position = Y_UP_TO_NED @ now.pos
        self.velocity = Y_UP_TO_NED @ np.subtract(now.pos, before.pos) / seconds
        *vector, scalar = now.rot
        quaternion = (scalar, *Y_UP_TO_NED @ vector)
        self.attitude = Rotation.from_quat(quaternion, scalar_first=True)
        if self.ticks % 2 == 0 and self.estimator_type is not None:
            unknown, frames = (
                [np.nan] * 21,
                (mavlink.MAV_FRAME_LOCAL_NED, mavlink.MAV_FRAME_BODY_FRD),
            )
            pose = (*self.position, quaternion, *unknown[:6])
            self.mav.odometry_send(0, *frames, *pose, unknown, unknown, 0, self.estimator_type)


class VirtualServer(Server):
    """Real sockets, but a clock that only `sleep` moves: no load on the machine can upset it."""

    milliseconds = 0

    def now(self):
        return 0.001 * self.milliseconds + 1e-7

    def sleep(self, seconds):
        for _ in range(round(500 * seconds)):
            self.advance()
            self.milliseconds += 2


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def stand_in(stack):
    def connect(*assignments, keys=(), estimator_type=VISION, transmitter=True, **flaws):
        rig = load_rig(None, dict(map(parse_override, keys)))
        world = stack.enter_context(closing(World(rig, NullRecorder(), 0)))
        ports = [stack.enter_context(closing(UdpPort())) for _ in range(2)]
        link = Link(ports[0], world, Flaws(**flaws))
        firmware = StandIn(
            world,
            link,
            starting_parameters(rig.airframe, world.settings, None, assignments),
            transmitter=transmitter,
        )
        server = VirtualServer(world, link, Motive(ports[1], world, Flaws(**flaws)), firmware)
        client = Client(ports[0].number, ports[1].number, server.sleep, estimator_type)
        client.take_over = firmware.take_over
        return stack.enter_context(closing(client)).run(0.1)

    return connect


@pytest.fixture
def serve(stack, tmp_path):
    """Starts `flightstack sitl`, and gives the process and the rig that it wrote."""

    def start(*arguments):
        path = tmp_path / "rig.toml"
        command = [sys.executable, "-m", "flightstack", "sitl", "--write-rig", path, *arguments]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        stack.callback(process.terminate)
        deadline = time.monotonic() + 60
        while not path.exists():
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return process, tomllib.loads(path.read_text())

    return start


@pytest.fixture
def connect(stack):
    def to(rig):
        port = int(rig["mavlink"]["address"].rpartition(":")[2])
        due = time.monotonic()

        def sleep(seconds):
            nonlocal due
            due = max(due + seconds, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0.0))

        return stack.enter_context(closing(Client(port, rig["mocap"]["port"], sleep)))

    return to


@pytest.fixture(params=["stand-in", "px4"])
def autopilot(request, stack, stand_in, serve, connect):
    """Connects to each autopilot in turn, so that a test of the stand-in is itself put to PX4."""
    if request.param == "stand-in":
        return stand_in
    if "FLIGHTSTACK_PX4" not in os.environ:
        pytest.skip("FLIGHTSTACK_PX4 names no built PX4")
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.skip("PX4 listens on every interface: use a network namespace with only loopback")

    def start(*assignments, keys=(), estimator_type=VISION, transmitter=True):
        arguments = [f"--param={each}" for each in assignments] + [f"--set={each}" for each in keys]
        arguments += [] if transmitter else ["--no-transmitter"]
        process, rig = serve("--px4", os.environ["FLIGHTSTACK_PX4"], *arguments)
        client = connect(rig)
        client.estimator_type = estimator_type
        client.take_over = lambda: process.send_signal(signal.SIGUSR1)
        gc.freeze()  # a full collection would outlast the offboard timeout
        stack.callback(gc.unfreeze)
        return client.run(2.0)

    return start
