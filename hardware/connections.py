"""Everything that must keep happening while the vehicle is open, whoever is looking."""

import math
import select
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.log.recorder import Recorder
from flightstack.vehicle import PoseSample

from .clocks import Clock
from .mavlink.link import Link
from .mavlink.offboard_state import OffboardState, Phase
from .mavlink.streams import Streams
from .mavlink.telemetry import BACKLOG, Telemetry
from .mocap.feed import Feed
from .mocap.natnet_feed import NatNetFeed
from .mocap.vendor_feed import VendorFeed
from .settings import MavlinkSettings

# Serves the sockets for at most so many seconds, until a condition holds; returns whether it does.
Serve = Callable[[float, Callable[[], bool]], bool]

_FORWARD_PERIOD = 0.018  # s, at least, between poses sent to PX4: 50 Hz of a 100 Hz stream
_UNREAD = 0.05  # s without a read, after which poses are forwarded without waiting for one
_REPORT_PERIOD = 0.5  # s, of /link


class Connections:
    """The link and the mocap feed, and what has come from them. Not safe between threads."""

    def __init__(self, rig: Rig, recorder: Recorder, clock: Clock) -> None:
        self.settings = rig.table(MavlinkSettings)
        self.link = Link(self.settings, clock)
        try:
            kind = NatNetFeed if rig.mocap.system == "natnet" else VendorFeed
            self.feed: Feed = kind(rig.mocap, clock)
        except BaseException:
            self.link.port.close()
            raise
        self.telemetry = Telemetry(self.settings.imu_rate, self.link.autopilot_clock.offset)
        self.offboard_state = OffboardState(self.link.command, self.telemetry.say)
        self.position: Array | None = None  # of the centre of mass, as last forwarded
        self.pose_count = 0
        self.forwarding = True
        self.clock, self._recorder = clock, recorder
        self._streams = Streams(self.link, self.settings.imu_rate)
        self._marker_offset = np.array(rig.mocap.marker_offset)
        self._poses: deque[PoseSample] = deque()
        self._last_read: PoseSample | None = None  # the newest that the flight has seen
        self._forwarded = self._read_at = -math.inf
        self._reported = (0.0, 0, 0)  # time, IMU samples, poses

    @property
    def garbage(self) -> int:
        return self.link.framer.garbage + self.feed.garbage

    def wait(self, seconds: float) -> list[Any]:
        """Sleep until something arrives, and say where. The one method that any thread may call."""
        port = self.link.port
        sources: list[Any] = [*self.feed.sockets] if port.failure else [port, *self.feed.sockets]
        return select.select(sources, [], [], max(seconds, 0.0))[0]

    def receive(self) -> None:
        ready = self.wait(0.0)
        if self.link.port in ready:
            for message, arrival in self.link.receive():
                match message.get_type():
                    case "HEARTBEAT":
                        self.offboard_state.hear_heartbeat(message, arrival)
                    case "COMMAND_ACK":
                        self.offboard_state.hear_acknowledgement(message)
                    case _:
                        self.telemetry.handle(message, arrival)
            if self.link.port.failure:
                self.telemetry.say(f"The {self.link.port.failure}")
        if any(each in ready for each in self.feed.sockets):
            for pose in self.feed.receive():
                self._poses.append(pose)
                self.pose_count += 1
                while self._poses[0].time < pose.time - BACKLOG:
                    self._poses.popleft()

    def pursue(self) -> None:
        self.offboard_state.pursue(self.clock.now(), self.link.autopilot_clock.last_answer)

    def do_chores(self) -> None:
        now = self.clock.now()
        self.link.keep_alive(now)
        self.feed.keep_alive(now)
        if self.link.system_id is not None:
            self._streams.maintain(now, flying=self.offboard_state.phase is not Phase.WAITING)
            self.pursue()
            self._forward(now)
        if now >= self._reported[0] + _REPORT_PERIOD:
            self._report(now)

    def take_poses(self) -> tuple[PoseSample, ...]:
        poses = tuple(self._poses)
        self._poses.clear()
        self._read_at = self.clock.now()
        if poses:
            self._last_read = poses[-1]
        return poses

    def close(self) -> None:
        self.feed.close()
        self.link.port.close()

    def _forward(self, now: float) -> None:
        """While a flight reads, a pose waits until it has had the chance to refuse it."""
        pose, self._last_read = self._last_read, None
        if self._poses and now > self._read_at + _UNREAD:
            pose = self._poses[-1]
        if self.forwarding and pose is not None and pose.time >= self._forwarded + _FORWARD_PERIOD:
            self._forwarded = pose.time
            self.position = pose.position - pose.rotation @ self._marker_offset
            self.link.send_pose(pose, self.position)

    def _report(self, now: float) -> None:
        since, imu_count, pose_count = self._reported
        self._reported = (now, self.telemetry.imu_count, self.pose_count)
        if imu_count and pose_count:  # before that, the streams were still starting
            self._recorder.record(
                "/link",
                now,
                round_trip=self.link.round_trip,
                imu_rate=(self.telemetry.imu_count - imu_count) / (now - since),
                mocap_rate=(self.pose_count - pose_count) / (now - since),
                garbage=self.garbage,
            )
