import numpy as np
import pytest

from flightstack.config.airframe import GRAVITY
from flightstack.config.rig import build_rig
from flightstack.drivers import VehicleRequest, load_driver
from flightstack.lie import so3
from flightstack.vehicle import Command


class Notes:
    """A recorder that keeps everything."""

    def __init__(self):
        self.messages = []

    def record(self, topic, time, **fields):
        self.messages.append((topic, fields | {"time": time}))

    def column(self, topic, field):
        return np.array([fields[field] for name, fields in self.messages if name == topic])

    def events(self, kind):
        return [each for name, each in self.messages if name == "/event" and each["kind"] == kind]


class Flight:
    """Drives the simulated vehicle at 100 Hz. Its pilot sees the truth, as only a test may."""

    def __init__(self, seed=0, rig=None, gui=False, solids=(), **sim):
        self.rig, self.notes = build_rig({"sim": sim} | (rig or {})), Notes()
        self.vehicle = load_driver("sim").open(
            VehicleRequest(self.rig, self.notes, seed, gui, solids)
        )
        self.world, self.autopilot = self.vehicle.world, self.vehicle.autopilot
        self.body = self.world.body
        self.imu, self.poses, self.batteries, self.statuses, self.messages = [], [], [], [], []
        self.bodies = []

    def run(self, seconds, pilot=None):
        """`pilot` returns the thrust and the body rates; without one, nothing is sent."""
        for _ in range(round(100 * seconds)):
            if pilot is not None:
                thrust, rates = pilot()
                self.vehicle.send(Command(thrust, np.array(rates, dtype=float)))
            self.vehicle.wait_until(self.vehicle.now() + 0.01)
            readings = self.vehicle.read()
            self.imu += readings.imu
            self.poses += readings.poses
            self.bodies += readings.bodies
            self.messages += readings.messages
            self.batteries += [readings.battery] if readings.battery else []
            self.statuses += [readings.status] if readings.status else []
        return self

    def hold(self, seconds, thrust, rates=(0, 0, 0)):
        return self.run(seconds, lambda: (thrust, rates))

    def arm(self):
        self.hold(0.05, 0.0)
        self.vehicle.arm()
        self.hold(self.world.settings.command_delay + 0.02, 0.0)
        assert self.statuses[-1].armed
        return self

    def launch(self, position=(0, 0, 1.5), velocity=(0, 0, 0), rotation=None, rates=(0, 0, 0)):
        """Arm, spin up to hover, and put the vehicle in the air."""
        self.arm()
        self.body.place(position, (0, 0, 0, 1))
        self.hold(0.15, self.rig.airframe.weight)
        w, x, y, z = so3.to_quaternion_wxyz(np.eye(3) if rotation is None else rotation)
        self.body.place(position, (x, y, z, w), velocity, rates)
        return self

    def go(self, seconds, target):
        def pilot():
            error = np.clip(np.subtract(target, self.body.position), -1.0, 1.0)
            push = 6.0 * error - 4.5 * np.array(self.body.velocity) + (0, 0, GRAVITY)
            x, y, z = push @ self.body.rotation
            return self.rig.airframe.mass * z, 9.0 * np.array([-y, x, 0]) / np.linalg.norm(push)

        return self.run(seconds, pilot)


@pytest.fixture
def notes():
    return Notes()


@pytest.fixture
def flight():
    """Opens simulated vehicles; keywords are [sim] keys."""
    opened = []

    def open_flight(**keys):
        opened.append(Flight(**keys))
        return opened[-1]

    yield open_flight
    for each in opened:
        each.vehicle.close()
