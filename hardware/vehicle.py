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

from .checks import link_checks
from .clocks import Clock
from .station import Station

_OPEN_PATIENCE = 4.0  # s; a heartbeat comes once a second and may be lost
_CLOSE_PATIENCE = 1.5  # s, for a last request to be confirmed
_CHORE_PERIOD = 0.01  # s, the longest sleep
_JUST_ARRIVED = 0.0005  # s
_ABSENCE = 0.05  # s, after which the keeper steps in


class MavlinkVehicle:
    realtime = True

    def __init__(self, rig: Rig, recorder: Recorder) -> None:
        self._airframe, self._recorder, self._clock = rig.airframe, recorder, Clock()
        self._station = Station(rig, recorder, self._clock)
        self._lock = threading.RLock()  # re-entrant, since a signal handler may disarm
        self._closing = threading.Event()
        self._attended = 0.0
        self._read_battery: BatterySample | None = None
        self._read_status: AutopilotStatus | None = None
        try:
            self._await_both_ends()
        except BaseException:
            self._station.close()
            raise
        self._keeper = threading.Thread(target=self._keep, name="mavlink", daemon=True)
        self._keeper.start()

    def now(self) -> float:
        return self._clock.now()

    def wait_until(self, time: float) -> None:
        """Returns with the first IMU sample from `time` on, or one IMU period later without.

        The command is then computed from a sample that has only just arrived.
        """
        telemetry = self._station.telemetry
        latest = time + 1.0 / self._station.settings.imu_rate
        self._serve(
            latest,
            lambda: telemetry.imu_arrival >= time - _JUST_ARRIVED and self.now() >= time,
            wake=time,
        )

    def read(self) -> Readings:
        station = self._station
        with self._lock:
            self._attended = self.now()
            station.receive()
            station.pursue()
            battery, status = station.telemetry.battery, station.authority.status
            readings = Readings(
                station.telemetry.take_imu(),
                station.take_poses(),
                None if battery is self._read_battery else battery,
                None if status is self._read_status else status,
                station.telemetry.take_lines(self.now()),
            )
            self._read_battery, self._read_status = battery, status
        return readings

    def send(self, command: Command) -> None:
        # What is not finite stays unsent: the last command holds, and then PX4's failsafe.
        if not math.isfinite(command.thrust) or not math.hypot(*command.body_rates) < 1e6:
            return
        link, battery = self._station.link, self._station.telemetry.battery
        voltage = None if battery is None else battery.voltage
        throttle = self._airframe.throttle(float(command.thrust), voltage)
        with self._lock:
            now = self.now()
            if self._station.authority.permit_setpoint(now, link.autopilot_clock.last_answer):
                link.send_setpoint(now, throttle, command.body_rates)
                self._recorder.record("/throttle", now, throttle=throttle, voltage=voltage)

    def checks(self) -> list[Check]:
        def serve(seconds: float, until: Callable[[], bool]) -> bool:
            return self._serve(self.now() + seconds, until)

        with self._lock:
            return link_checks(self._station, self._airframe, serve)

    def arm(self) -> None:
        self._request(self._station.authority.arm)

    def disarm(self) -> None:
        self._request(self._station.authority.disarm)

    def hand_over(self) -> None:
        self._request(self._station.authority.hand_over)

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        authority = self._station.authority
        try:
            self.hand_over()
            self._serve(self.now() + _CLOSE_PATIENCE, lambda: not authority.has_request)
        finally:
            self._keeper.join()
            self._station.close()

    def _request(self, request: Callable[[float], None]) -> None:
        with self._lock:
            request(self.now())
            self._station.pursue()

    def _serve(self, deadline: float, until: Callable[[], bool], wake: float = 0.0) -> bool:
        """Serve the sockets until a condition holds, which is also tested at the time `wake`."""
        station = self._station
        while True:
            with self._lock:
                station.receive()
                station.do_chores()
                self._attended = now = self.now()
                if (done := until()) or now >= deadline:
                    return done
            station.wait(min((wake if now < wake else deadline) - now, _CHORE_PERIOD))

    def _await_both_ends(self) -> None:
        station = self._station
        link, feed = station.link, station.feed
        self._serve(
            _OPEN_PATIENCE,
            lambda: bool(feed.refusal or (link.system_id is not None and station.pose_count)),
        )
        if feed.refusal:
            raise RefusedError(feed.refusal)
        causes = [link.why_silent()] if link.system_id is None else []
        causes += [] if station.pose_count else [feed.why_silent()]
        if causes:
            raise RefusedError(". Also, ".join(causes))

    def _keep(self) -> None:
        while not self._closing.wait(_ABSENCE):
            while self.now() > self._attended + _ABSENCE and not self._closing.is_set():
                with self._lock:
                    self._station.receive()
                    self._station.do_chores()
                self._station.wait(_CHORE_PERIOD)
