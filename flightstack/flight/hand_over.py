"""After a hand-over: decides how long to stay, and whether the motors are still ours to stop."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.flight.flight_logger import FlightLogger
from flightstack.flight.operator import Operator
from flightstack.flight.sensor_hub import SensorHub
from flightstack.lie import so3
from flightstack.safety.impact import ImpactDetector
from flightstack.safety.timer import Timer

_FRESH = 0.2  # s
_STATUS_FRESH = 1.5  # s; heartbeats come once a second
_STILL_DISTANCE = 0.03  # m
_STILL_ANGLE = math.radians(5.0)
_STILL_VIBRATION = 0.15  # m/s²; turning rotors shake a frame more
_ON_THE_FLOOR = 0.2  # m, beyond the vehicle's radius
_HOVER_TILT_MAX = math.radians(30.0)

_DOWN_TIME = 0.8  # s; a vehicle that is meant to descend, and does not move for so long, is down
_LYING_TIME = 8.0  # s at rest, in which PX4 disarms by itself
_PERCHED_TIME = 60.0  # s at rest where it could also be hovering
_SILENCE_MAX = 60.0  # s that mocap is forwarded to an autopilot that says nothing
_LANDING_SPEED_MIN = 0.3  # m/s, half of what PX4 descends at
_LANDING_SLACK = 12.0  # s to stop, and to find that it has landed
_PARTING_TIME = 2.0  # s between SIGTERM and leaving, for a last request to be confirmed


class RestTimer:
    """How long the vehicle has not moved: by mocap or, out of sight, by a quiet IMU."""

    def __init__(self, sensors: SensorHub) -> None:
        self._sensors, self._timer = sensors, Timer()
        self._position: Array = np.full(3, math.inf)
        self._rotation: Array = np.eye(3)

    def update(self, now: float) -> float:
        sensors = self._sensors
        pose, estimate = sensors.pose, sensors.estimate
        if pose is None or now - pose.arrival > _FRESH:
            felt = estimate is not None and now - sensors.imu_arrival <= _FRESH
            quiet = estimate is not None and estimate.accelerometer_vibration < _STILL_VIBRATION
            return self._timer.update(now, felt and quiet)
        still = (
            math.dist(pose.position, self._position) <= _STILL_DISTANCE
            and so3.angle_between(pose.rotation, self._rotation) <= _STILL_ANGLE
        )
        if not still:
            self._position, self._rotation = pose.position, pose.rotation
        return self._timer.update(now, still)


class HandOverWatch:
    """A pilot may fly for as long as they like. An autopilot's own landing has a deadline."""

    def __init__(
        self, rig: Rig, sensors: SensorHub, operator: Operator, logger: FlightLogger, now: float
    ) -> None:
        self.cut: str | None = None  # why the motors should be stopped
        self._sensors, self._operator, self._logger = sensors, operator, logger
        self._began, self._interruptions, self._warned = now, operator.interruptions, False
        self._low = rig.arena.lower[2] + rig.airframe.radius + _ON_THE_FLOOR
        self._landing_max = _LANDING_SLACK + rig.arena.size[2] / _LANDING_SPEED_MIN
        self._impacts = ImpactDetector(rig.airframe)
        self._rest, self._landing, self._parting = RestTimer(sensors), Timer(), Timer()

    def is_over(self, now: float) -> bool:
        status = self._sensors.status
        if self._operator.kill or (status is not None and not status.armed):
            return True
        heard = self._began if status is None else max(self._began, status.time)
        at_rest = self._rest.update(now)
        landing = self._landing.update(
            now, status is not None and status.landing and now - status.time < _STATUS_FRESH
        )
        if min(at_rest, landing) >= _DOWN_TIME and self._is_seen_down(now):
            self.cut = "the autopilot has brought it down"
        elif landing >= 0.0 and self._has_crashed():
            self.cut = "it has struck the ground, or something else, under the autopilot"
        elif landing >= self._landing_max:
            self.cut = f"the autopilot has not landed it in {self._landing_max:.0f} s"
        return (
            self.cut is not None
            or at_rest >= (_PERCHED_TIME if self._could_be_hovering(now) else _LYING_TIME)
            or now - heard > _SILENCE_MAX
            or self._is_dismissed(now)
        )

    def _has_crashed(self) -> bool:
        """A hard bounce clips the accelerometer, and PX4 may then climb away."""
        estimate, samples = self._sensors.estimate, self._sensors.imu
        return estimate is not None and self._impacts.update(samples, estimate)

    def _is_seen_down(self, now: float) -> bool:
        """After a gap or a jump, markers that lie still may be another body's."""
        pose = self._sensors.pose
        seen = pose is not None and now - pose.arrival <= _FRESH and self._sensors.track_unbroken
        return seen and not self._could_be_hovering(now)

    def _could_be_hovering(self, now: float) -> bool:
        pose = self._sensors.pose
        if pose is None or now - pose.arrival > _FRESH:
            return False  # then only stopped rotors count as rest
        return bool(pose.position[2] > self._low and so3.tilt(pose.rotation) < _HOVER_TILT_MAX)

    def _is_dismissed(self, now: float) -> bool:
        """By SIGTERM, or by two more Ctrl-C."""
        operator = self._operator
        if operator.terminated:
            return self._parting.update(now, True) >= _PARTING_TIME
        interruptions = operator.interruptions - self._interruptions
        if interruptions == 1 and not self._warned:
            self._warned = True
            self._logger.say(now, "it flies on our mocap; Ctrl-C again stops that all the same")
        return interruptions > 1
