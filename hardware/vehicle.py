"""A PX4 quadrotor and a mocap system behind the vehicle interface.

In flight one thread does everything: `wait_until` serves the sockets while the loop has nothing to
do, so no other thread competes for the interpreter. A keeper thread steps in only while the loop is
away, at a prompt for instance, so that PX4 never misses its heartbeats and mocap.
"""

import math
import threading
from collections.abc import Callable

from flightstack.config.rig import Rig
from flightstack.errors import RefusedError
from flightstack.log.recorder import Recorder
from flightstack.vehicle import AutopilotStatus, BatterySample, Check, Command, Readings

from .clocks import Clock
from .connections import Connections
from .mavlink.checks import link_checks

_OPEN_PATIENCE = 4.0  # s; a heartbeat comes once a second and may be lost
_CLOSE_PATIENCE = 1.5  # s, for a last request to be confirmed
_CHORE_PERIOD = 0.01  # s, the longest sleep
_JUST_ARRIVED = 0.0005  # s
_ABSENCE = 0.05  # s, after which the keeper steps in


class MavlinkVehicle:
    realtime = True

    def __init__(self, rig: Rig, recorder: Recorder) -> None:
        self._rig, self._recorder, self._clock = rig, recorder, Clock()
        self._connections = Connections(rig, recorder, self._clock)
        self._lock = threading.RLock()  # re-entrant, since a signal handler may disarm
        self._closing = threading.Event()
        self._attended = 0.0
        self._read_battery: BatterySample | None = None
        self._read_status: AutopilotStatus | None = None
        try:
            self._await_both_ends()
        except BaseException:
            self._connections.close()
            raise
        self._keeper = threading.Thread(target=self._keep, name="mavlink", daemon=True)
        self._keeper.start()

    @property
    def offboard_timeout(self) -> float:
        """s, PX4's COM_OF_LOSS_T, once `checks` has read it."""
        return self._connections.offboard_state.loss_time

    def now(self) -> float:
        return self._clock.now()

    def wait_until(self, time: float) -> None:
        """Returns with the first IMU sample from `time` on, or one IMU period later without.

        The command is then computed from a sample that has only just arrived.
        """
        telemetry = self._connections.telemetry
        latest = time + 1.0 / self._connections.settings.imu_rate
        self._serve(
            latest,
            lambda: telemetry.imu_arrival >= time - _JUST_ARRIVED and self.now() >= time,
            wake=time,
        )

    def read(self) -> Readings:
        connections = self._connections
        with self._lock:
            self._attended = self.now()
            connections.receive()
            connections.pursue()
            battery, status = connections.telemetry.battery, connections.offboard_state.status
            readings = Readings(
                connections.telemetry.take_imu(),
                connections.take_poses(),
                None if battery is self._read_battery else battery,
                None if status is self._read_status else status,
                connections.telemetry.take_lines(self.now()),
                connections.feed.take_bodies(),
            )
            self._read_battery, self._read_status = battery, status
        return readings

    def send(self, command: Command) -> None:
        # What is not finite stays unsent: the last command holds, and then PX4's failsafe.
        if not math.isfinite(command.thrust) or not math.hypot(*command.body_rates) < 1e6:
            return
        link, battery = self._connections.link, self._connections.telemetry.battery
        voltage = None if battery is None else battery.voltage
        throttle = self._rig.airframe.throttle(float(command.thrust), voltage)
        with self._lock:
            now = self.now()
            if self._connections.offboard_state.permit_setpoint(
                now, link.autopilot_clock.last_answer
            ):
                link.send_setpoint(now, throttle, command.body_rates)
                self._recorder.record("/throttle", now, throttle=throttle, voltage=voltage)

    def checks(self) -> list[Check]:
        def serve(seconds: float, until: Callable[[], bool]) -> bool:
            return self._serve(self.now() + seconds, until)

        with self._lock:
            return link_checks(self._connections, self._rig, serve)

    def forward_poses(self, enabled: bool) -> None:
        self._connections.forwarding = enabled

    def arm(self) -> None:
        self._request(self._connections.offboard_state.arm)

    def disarm(self) -> None:
        self._request(self._connections.offboard_state.disarm)

    def hand_over(self) -> None:
        self._request(self._connections.offboard_state.hand_over)

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        offboard_state = self._connections.offboard_state
        try:
            self.hand_over()
            self._serve(self.now() + _CLOSE_PATIENCE, lambda: not offboard_state.has_request)
        finally:
            self._keeper.join()
            self._connections.close()

    def _request(self, request: Callable[[float], None]) -> None:
        with self._lock:
            request(self.now())
            self._connections.pursue()

    def _serve(self, deadline: float, until: Callable[[], bool], wake: float = 0.0) -> bool:
        """Serve the sockets until a condition holds, which is also tested at the time `wake`."""
        connections, first = self._connections, True
        while True:
            with self._lock:
                connections.receive()
                # Chores do not stand between a sample and its command, but a late loop does them.
                if first or not until():
                    connections.do_chores()
                self._attended, first = (now := self.now()), False
                if (done := until()) or now >= deadline:
                    return done
            connections.wait(min((wake if now < wake else deadline) - now, _CHORE_PERIOD))

    def _await_both_ends(self) -> None:
        connections = self._connections
        link, feed = connections.link, connections.feed
        self._serve(
            _OPEN_PATIENCE,
            lambda: bool(feed.refusal or (link.system_id is not None and connections.pose_count)),
        )
        if feed.refusal:
            raise RefusedError(feed.refusal)
        causes = [link.why_silent()] if link.system_id is None else []
        causes += [] if connections.pose_count else [feed.why_silent()]
        if causes:
            raise RefusedError(". Also, ".join(causes))

    def _keep(self) -> None:
        while not self._closing.wait(_ABSENCE):
            while self.now() > self._attended + _ABSENCE and not self._closing.is_set():
                with self._lock:
                    self._connections.receive()
                    self._connections.do_chores()
                self._connections.wait(_CHORE_PERIOD)
