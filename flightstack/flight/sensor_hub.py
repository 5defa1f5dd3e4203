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
        self.imu: list[ImuSample] = []  # of the last read, those that the estimator could use
        self.poses: tuple[PoseSample, ...] = ()  # of the last read, unless they are given up
        self.rejecting = False  # the filter did not believe the last pose
        self.imu_arrival = -math.inf  # of the newest sample that the estimator could use
        self.mean_force: Array = np.zeros(3)  # m/s², body: specific force over the last read
        self._vehicle, self._logger = vehicle, logger
        self._forwarder = vehicle if isinstance(vehicle, ForwardsPoses) else None
        self._given_up = False

    def give_up_poses(self) -> None:
        """From now on they are only logged: neither fused nor forwarded to the autopilot."""
        self._given_up, self.pose = True, None
        self.estimator.give_up_poses()

    def update(self) -> None:
        readings = self._vehicle.read()
        self._log(readings)
        self.poses = () if self._given_up else readings.poses
        self.pose = self.poses[-1] if self.poses else self.pose
        self.bodies.update((body.name, body) for body in readings.bodies)
        self.battery = readings.battery or self.battery
        self.status = readings.status or self.status
        self.was_armed |= self.status is not None and self.status.armed
        self.messages.extend(readings.messages)
        self.imu = []
        if self.estimating:
            self._estimate(readings.imu)
        if self._forwarder is not None:
            doubted = self.rejecting and self.estimating and self.estimator.armed
            self._forwarder.forward_poses(not (self._given_up or doubted))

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

    def _estimate(self, imu: Sequence[ImuSample]) -> None:
        estimator = self.estimator
        for sample in imu:
            estimator.add_imu(sample)
            if estimator.last_imu_time == sample.time:
                self.imu_arrival = sample.arrival
                self.imu.append(sample)
        for pose in self.poses:
            if (innovation := estimator.add_pose(pose)) is not None:
                self.rejecting = not innovation.accepted
                self._logger.innovation(innovation)
        if (estimate := estimator.estimate()) is None:
            return
        if self.estimate is None or estimate.time > self.estimate.time:
            self._logger.estimate(estimate)
        self.estimate = estimate
        if forces := [sample.accelerometer for sample in self.imu]:
            self.mean_force = sum(forces[1:], forces[0]) / len(forces) - estimate.accelerometer_bias
