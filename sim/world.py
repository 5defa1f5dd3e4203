"""Everything but the autopilot and the links: the quadrotor, its sensors, the room, the faults."""

import math
from collections.abc import Sequence

import numpy as np

from flightstack.arrays import ZERO, Four, Three
from flightstack.config.rig import Rig
from flightstack.lie import so3
from flightstack.log.recorder import Recorder
from flightstack.reference.solids import Solid
from flightstack.vehicle import BatterySample

from .crash_detector import CrashDetector
from .fault_settings import BatteryLow, CaughtInNet, Gust, MocapMishap, MotorFailure, Push
from .faults import FaultSchedule
from .imu import Imu
from .mocap import Mocap, Pose
from .net import Net
from .quadrotor import Quadrotor
from .room import CEILING, WALL, Room
from .settings import SimSettings
from .ticks import IMU_TICKS, MOTORS_OFF, TICK, TICK_RATE, jitter, normal_rows

_SLOW_TICKS = 10  # between updates of the wind, the crash detector and /truth
_GUST_MEMORY = 1.0  # s, the correlation time of turbulence; assumed


class World:
    def __init__(
        self, rig: Rig, recorder: Recorder, seed: int, solids: Sequence[Solid] = ()
    ) -> None:
        self.settings = settings = rig.table(SimSettings)
        self.airframe = settings.airframe or rig.airframe
        # A stream for each, so that changing one sensor leaves the others' noise as it was.
        imu, mocap, air, meter, self.random, self._link = np.random.default_rng(seed).spawn(6)
        self.quadrotor = Quadrotor(self.airframe, settings, rig.arena)
        self.body = self.quadrotor.body
        self.imu = Imu(self.airframe, settings, imu)
        self.mocap = Mocap(settings, rig.mocap.marker_offset, mocap)
        self.faults = FaultSchedule(settings.fault, recorder)
        self.crash_detector = CrashDetector(self.body, recorder)
        self.ticks, self.time = 0, 0.0
        # What the last step produced, if anything. Dropping a sample is up to whoever carries it.
        self.imu_report: tuple[Three, Three] | None = None  # rates, specific force
        self.pose: Pose | None = None
        # These two go with the latest pose.
        self.pose_stamp = 0.0  # s, the time of capture that the stream claims
        self.other_poses: dict[str, Pose] = {}  # of the scripted bodies, by name

        self._recorder = recorder
        self._room = Room(rig.arena, settings, solids, self.body)
        self._next_capture = 0.0
        self._driven = False
        self._jitter, self._jitter_drawn = 0, -1  # ticks
        self._meter, self._air = meter, normal_rows(air, 3)
        self._mean_wind = settings.wind
        self._turbulence = [settings.turbulence * each for each in next(self._air)]
        self._charge_withheld = 0.0
        self._net_fault: CaughtInNet | None = None
        self._apply_faults()
        self._measure_room(ZERO)
        self._record_truth()

    def step(self, throttles: Four) -> None:
        """Advance one tick. An autopilot that does not drive the motors passes `MOTORS_OFF`."""
        self._driven = throttles is not MOTORS_OFF
        body, quadrotor = self.body, self.quadrotor
        was_on_ground, velocity = body.on_ground, body.velocity
        quadrotor.step(throttles)
        self.ticks = ticks = self.ticks + 1
        self.time = now = ticks / TICK_RATE
        if body.on_ground and not was_on_ground:
            self.crash_detector.touch_down(now, velocity)
        if ticks >= self._room.next_tick:
            self._measure_room(velocity)
        if self.faults.changes and self.faults.advance(now):
            self._apply_faults()
        self.imu.sample(body, quadrotor.motors)
        self.imu_report = None if ticks % IMU_TICKS else self.imu.report(quadrotor.motors)
        self.pose = None
        if now > self._next_capture - 0.5 * TICK:
            self._next_capture += 1.0 / self.settings.mocap_rate
            self.pose, self.pose_stamp = self.mocap.capture(body), now + self.mocap.stamp_error()
            self.other_poses = self.mocap.capture_others(now - self.faults.start_time)
        if ticks % _SLOW_TICKS == 0:
            self._stir_air()
            self.crash_detector.inspect(now)
            self._record_truth()
            if ticks % TICK_RATE == 0:
                self.imu.drift(1.0)

    def command_delay(self) -> float:
        """s, for what is sent now.

        Jitter comes in whole ticks, and is the same for all that is sent together. Otherwise
        waiting for the next tick, or for the message ahead, would add to the mean.
        """
        delay = self.settings.command_delay
        if self._jitter_drawn != self.ticks:
            self._jitter_drawn = self.ticks
            self._jitter = round(jitter(self._link, self.settings.command_jitter, delay) / TICK)
        return delay + TICK * self._jitter

    def measure_battery(self) -> BatterySample:
        battery = self.quadrotor.motors.battery
        voltage = battery.voltage + self.settings.voltage_noise * self._meter.standard_normal()
        return BatterySample(self.time, voltage, battery.current, max(battery.charge, 0.0))

    def note(self, kind: str, name: str) -> None:
        self._recorder.record("/event", self.time, kind=kind, name=name, detail="")

    def close(self) -> str | None:
        """Release PyBullet, and say how the vehicle crashed, if it did."""
        if self.time > self._recorded_at:
            self._measure_room(self.body.velocity)
            self._record_truth()
        self.body.close()
        return self.crash_detector.crash

    def _measure_room(self, velocity: Three) -> None:
        touched = self._room.measure(self.ticks, self.time - self.faults.start_time)
        if touched in (WALL, CEILING) and self.settings.net:
            self.quadrotor.net, touched = self.quadrotor.net or Net(self.body), "the net"
        if touched is not None:
            self.crash_detector.hit(self.time, touched, velocity)

    def _stir_air(self) -> None:
        keep = math.exp(-_SLOW_TICKS * TICK / _GUST_MEMORY)
        stir = self.settings.turbulence * math.sqrt(1.0 - keep * keep)
        (x, y, z), (nx, ny, nz) = self._turbulence, next(self._air)
        x, y, z = self._turbulence = [
            keep * x + stir * nx,
            keep * y + stir * ny,
            keep * z + stir * nz,
        ]
        mean = self._mean_wind
        self.quadrotor.wind = (mean[0] + x, mean[1] + y, mean[2] + z)

    def _apply_faults(self) -> None:
        faults, quadrotor, battery = self.faults, self.quadrotor, self.quadrotor.motors.battery
        quadrotor.stuck = "stuck" in faults.kinds
        quadrotor.push = _total([each.force for each in faults.active(Push)])
        self._mean_wind = _total([self.settings.wind, *(each.wind for each in faults.active(Gust))])
        gains = list(self.settings.motor_gain)
        for failure in faults.active(MotorFailure):
            gains[failure.motor - 1] *= failure.strength
        quadrotor.motors.gains = tuple(gains)
        self.mocap.mishaps = [each for each in faults.in_force if isinstance(each, MocapMishap)]
        limits = [each.charge for each in faults.active(BatteryLow)]
        healthy = battery.charge + self._charge_withheld
        battery.set_charge(min(battery.charge, *limits) if limits else healthy)
        self._charge_withheld = healthy - battery.charge
        caught = next(iter(faults.active(CaughtInNet)), None)
        if caught is not self._net_fault:
            self._net_fault, quadrotor.net = (
                caught,
                None if caught is None else self._catch(caught.tilt_deg),
            )

    def _catch(self, tilt_deg: float | None) -> Net:
        body = self.body
        self.crash_detector.hit(self.time, "the net", body.velocity)
        if tilt_deg is None:
            return Net(body)
        return Net(
            body, so3.from_yaw_pitch_roll(so3.heading(body.rotation), math.radians(tilt_deg))
        )

    def _record_truth(self) -> None:
        body, self._recorded_at = self.body, self.time
        x, y, z, w = body.quaternion_xyzw
        self._recorder.record(
            "/truth",
            self.time,
            position=np.array(body.position),
            velocity=np.array(body.velocity),
            quaternion_wxyz=np.array((w, x, y, z) if w >= 0.0 else (-w, -x, -y, -z)),
            body_rates=np.array(body.rates),
            motor_forces=np.array(self.quadrotor.motors.forces),
            clearance=self._room.take_clearance(),
            on_ground=body.on_ground,
            armed=self._driven,
        )


def _total(vectors: list[Three]) -> Three:
    if not vectors:
        return ZERO
    x, y, z = np.sum(vectors, axis=0).tolist()
    return x, y, z
