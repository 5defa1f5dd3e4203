"""Takes in what the vehicle sends: logs it, feeds the estimator, and remembers the newest."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.estimation import Estimate, Estimator
from flightstack.flight.flight_logger import FlightLogger
from flightstack.vehicle import (
    AutopilotStatus,
    BatterySample,
    BodySample,
    ForwardsPoses,
    ImuSample,
    PoseSample,
    Readings,
    Vehicle,
)

_POSE_GAP = 0.15  # s
_POSE_STEP = 0.25  # m; at 100 Hz no vehicle in a room goes further


class SensorHub:
    def __init__(self, vehicle: Vehicle, rig: Rig, logger: FlightLogger) -> None:
        self.estimator = Estimator(rig.estimator, rig.mocap.marker_offset, rig.airframe)
        self.estimating = True  # if not, readings are only logged
        self.estimate: Estimate | None = None
        self.pose: PoseSample | None = None  # the newest that is not given up
        self.status: AutopilotStatus | None = None
        self.was_armed = False
        self.battery: BatterySample | None = None
        self.bodies: dict[str, BodySample] = {}  # the newest pose of each other mocap body
        self.messages: deque[str] = deque(maxlen=3)  # the autopilot's latest
        self.imu: list[ImuSample] = []  # of the last update, those that the estimator could use
        self.poses: list[PoseSample] = []  # of the last update, unless they are given up
        self.track_unbroken = True  # since arming, the poses have neither jumped nor paused
        self.rejecting = False  # the filter did not believe the last pose
        self.imu_arrival = -math.inf  # of the newest sample that the estimator could use
        self.mean_force: Array = np.zeros(3)  # m/s², body: specific force over the last update
        self._vehicle, self._logger = vehicle, logger
        self._forwarder = vehicle if isinstance(vehicle, ForwardsPoses) else None
        self._given_up = False
        self._new_imu: list[ImuSample] = []
        self._new_poses: list[PoseSample] = []
        self._postponed: list[PoseSample] = []

    def give_up_poses(self) -> None:
        """From now on they are only logged: neither fused nor forwarded to the autopilot."""
        self._given_up, self.pose = True, None
        self.estimator.give_up_poses()

    def update(self, *, postpone_poses: bool = False) -> None:
        """Read, and bring the estimate up to date. `imu` and `poses` hold what was new.

        A command gains little from a pose that has only just come, so it need not wait for that
        to be fused. After `postpone_poses`, call `catch_up` before the vehicle waits again.
        """
        self._read()
        if not postpone_poses:
            self.catch_up()
        self.imu, self.poses, self._new_imu, self._new_poses = (
            self._new_imu,
            self._new_poses,
            [],
            [],
        )
        if not self.estimating or (estimate := self.estimator.estimate()) is None:
            return
        if self.estimate is None or estimate.time > self.estimate.time:
            self._logger.estimate(estimate)
        self.estimate = estimate
        if forces := [sample.accelerometer for sample in self.imu]:
            self.mean_force = sum(forces[1:], forces[0]) / len(forces) - estimate.accelerometer_bias

    def read_ahead(self) -> None:
        """Log and fuse what has come so far, so that the next `update` has less to do."""
        self._read()
        self.catch_up()

    def catch_up(self) -> None:
        """Fuse the poses that have been read, and tell the vehicle whether to forward them."""
        poses, self._postponed = [] if self._given_up else self._postponed, []
        for pose in poses:
            if self.estimator.armed and self.pose is not None and not _follows(self.pose, pose):
                self.track_unbroken = False
            self.pose = pose
            if self.estimating and (innovation := self.estimator.add_pose(pose)) is not None:
                self.rejecting = not innovation.accepted
                self._logger.innovation(innovation)
        self._new_poses += poses
        if self._forwarder is not None:
            doubted = self.rejecting and self.estimating and self.estimator.armed
            self._forwarder.forward_poses(not (self._given_up or doubted))

    def _read(self) -> None:
        readings = self._vehicle.read()
        self._log(readings)
        self._postponed += readings.poses
        self.bodies.update((body.name, body) for body in readings.bodies)
        self.battery = readings.battery or self.battery
        self.status = readings.status or self.status
        self.was_armed |= self.status is not None and self.status.armed
        self.messages.extend(readings.messages)
        if self.estimating:
            self._integrate(readings.imu)

    def _log(self, readings: Readings) -> None:
        logger, now = self._logger, self._vehicle.now()
        for sample in readings.imu:
            logger.imu(sample)
        for pose in readings.poses:
            logger.pose(pose)
        for body in readings.bodies:
            logger.body(body)
        if readings.battery is not None:
            logger.battery(readings.battery, now)
        for message in readings.messages:
            logger.event(now, "autopilot", "message", message)
        logger.print_until(now)

    def _integrate(self, imu: Sequence[ImuSample]) -> None:
        estimator = self.estimator
        for sample in imu:
            estimator.add_imu(sample)
            if estimator.last_imu_time == sample.time:
                self.imu_arrival = sample.arrival
                self._new_imu.append(sample)


def _follows(before: PoseSample, pose: PoseSample) -> bool:
    step = math.dist(before.position.tolist(), pose.position.tolist())
    return pose.time - before.time < _POSE_GAP and step < _POSE_STEP
