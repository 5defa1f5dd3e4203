"""The simulated quadrotor behind the vehicle interface, in lockstep with the flight loop."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from flightstack.arrays import Array
from flightstack.drivers import VehicleRequest
from flightstack.reference.obstacles import solids_of
from flightstack.vehicle import (
    AutopilotStatus,
    BatterySample,
    BodySample,
    Check,
    Command,
    ImuSample,
    PoseSample,
    Readings,
)

from .autopilot import Autopilot, Mode
from .mocap import Pose
from .ticks import IMU_PERIOD, TICK_RATE, DelayLine
from .viewer import Viewer
from .world import World

_BATTERY_TICKS = 100  # between reports
_POLLING_TICKS = 100  # between statuses while armed, as the hardware vehicle asks for them
_REQUEST_PERIOD = 0.1  # s, between repeats of an unconfirmed request
# A frozen pose counts as missing, as the hardware vehicle has it.
_NO_POSE = frozenset({"mocap_dropout", "mocap_frozen"})
_NO_IMU = frozenset({"imu_dropout", "link_loss"})


class SimulatedVehicle:
    """Plays both the host's end of the link and everything beyond it."""

    realtime = False

    def __init__(self, request: VehicleRequest) -> None:
        solids = solids_of(request.obstacles)
        self.world = World(request.rig, request.recorder, request.seed, solids)
        self.autopilot = Autopilot(self.world, terminates=True)
        try:
            self._viewer = Viewer(request.rig, self.world.airframe, solids) if request.gui else None
        except BaseException:
            self.world.close()
            raise
        self._airframe, self._recorder = request.rig.airframe, request.recorder
        self._settings = self.world.settings
        self._uplink = DelayLine[Callable[[], object]]()
        self._imu, self._poses = DelayLine[ImuSample](), DelayLine[PoseSample]()
        self._bodies = DelayLine[BodySample]()
        self._forwarding = True
        self._battery: BatterySample | None = self.world.measure_battery()
        self._status: AutopilotStatus | None = None
        self._messages: list[str] = []
        self._reported: tuple[bool, Mode] | None = None  # armed, mode
        self._voltage: float | None = None
        self._handed_over = self._disarming = False
        self._request: Callable[[], object] | None = None
        self._confirms: Callable[[AutopilotStatus], bool] = lambda status: True
        self._next_request = 0.0

    def now(self) -> float:
        return self.world.time

    def wait_until(self, time: float) -> None:
        world, autopilot, uplink = self.world, self.autopilot, self._uplink.waiting
        for _ in range(math.ceil(time * TICK_RATE - 1e-6) - world.ticks):
            if uplink and uplink[0][0] <= world.time + 1e-9:
                for deliver in self._uplink.take(world.time):
                    deliver()
            world.step(autopilot.step())
            if world.imu_report is not None:
                self._send_telemetry()
            if world.pose is not None:
                self._send_frame(world.pose)
        if self._viewer is not None:
            self._viewer.show(world)

    def read(self) -> Readings:
        now = self.world.time
        readings = Readings(
            tuple(self._imu.take(now)),
            tuple(self._poses.take(now)),
            self._battery,
            self._status,
            tuple(self._messages),
            tuple(self._bodies.take(now)),
        )
        self._battery, self._status, self._messages = None, None, []
        if readings.battery is not None:
            self._voltage = readings.battery.voltage
        if readings.poses and self._forwarding:
            self._transmit(self.autopilot.receive_pose)
        if readings.status is not None and self._confirms(readings.status):
            self._request = None
        self._repeat_request()
        return readings

    def send(self, command: Command) -> None:
        if self._handed_over:
            return
        # A NumPy scalar would spread through the 1 kHz path and slow all of it.
        throttle = self._airframe.throttle(float(command.thrust), self._voltage)
        self._recorder.record("/throttle", self.now(), throttle=throttle, voltage=self._voltage)
        p, q, r = command.body_rates.tolist()
        self._transmit(partial(self.autopilot.receive_setpoint, throttle, (p, q, r)))

    def forward_poses(self, trusted: bool) -> None:
        self._forwarding = trusted

    def show_reference(self, positions: Array) -> None:
        """Draw a planned path, (n, 3) m, in the window, in place of the last."""
        if self._viewer is not None:
            self._viewer.show_reference(positions)

    def checks(self) -> list[Check]:
        return []

    def arm(self) -> None:
        autopilot = self.autopilot
        if not self._handed_over:
            self._disarming = False
            self._ask(
                lambda: autopilot.choose_mode(Mode.OFFBOARD) and autopilot.arm(),
                until=lambda status: status.armed,
            )

    def disarm(self) -> None:
        self._disarming = True
        self._ask(partial(self.autopilot.disarm, force=True), until=lambda status: not status.armed)

    def hand_over(self) -> None:
        if not (self._handed_over or self._disarming):
            # Its failsafe may be landing already, but would let setpoints take over again.
            land = partial(self.autopilot.choose_mode, Mode.LAND)
            self._ask(land, until=lambda status: not status.offboard)
        self._handed_over = True

    def close(self) -> str | None:
        if self._viewer is not None:
            self._viewer.close()
        return self.world.close()

    def _ask(self, request: Callable[[], object], until: Callable[[AutopilotStatus], bool]) -> None:
        self._request, self._confirms, self._next_request = request, until, self.now()
        self._repeat_request()

    def _repeat_request(self) -> None:
        if self._request is not None and self.now() >= self._next_request:
            self._next_request = self.now() + _REQUEST_PERIOD
            self._transmit(self._request)

    def _transmit(self, deliver: Callable[[], object]) -> None:
        if "link_loss" not in self.world.faults.kinds:
            self._uplink.put(self.world.time + self.world.command_delay(), deliver)

    def _send_frame(self, pose: Pose) -> None:
        world = self.world
        stamp, arrival = world.pose_stamp, world.time + self._settings.mocap_latency
        if world.faults.kinds.isdisjoint(_NO_POSE):
            self._poses.put(arrival, PoseSample(stamp, arrival, *pose))
        for name, other in world.other_poses.items():
            self._bodies.put(arrival, BodySample(name, stamp, arrival, *other))

    def _send_telemetry(self) -> None:
        world, autopilot, now = self.world, self.autopilot, self.world.time
        if world.imu_report is not None and world.faults.kinds.isdisjoint(_NO_IMU):
            (gyro, force), arrival = world.imu_report, now + self._settings.imu_latency
            middle = now - 0.5 * IMU_PERIOD
            self._imu.put(arrival, ImuSample(middle, arrival, np.array(gyro), np.array(force)))
        if "link_loss" not in world.faults.kinds:
            self._messages += autopilot.messages
            if world.ticks % _BATTERY_TICKS == 0:
                self._battery = world.measure_battery()
            armed, mode = state = autopilot.armed, autopilot.mode
            if (
                state != self._reported
                or world.ticks % (_POLLING_TICKS if armed else TICK_RATE) == 0
            ):
                self._reported = state
                self._status = AutopilotStatus(
                    now, armed, mode is Mode.OFFBOARD, mode.value, landing=mode is Mode.LAND
                )
        autopilot.messages.clear()
