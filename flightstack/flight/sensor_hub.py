"""Takes in what the vehicle sends: logs it, feeds the estimator, and remembers the newest."""

import math
from collections import deque

import numpy as np

from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.estimation import Estimate, Estimator
from flightstack.flight.flight_logger import FlightLogger
from flightstack.vehicle import (
    AutopilotStatus,
    BatterySample,
    BodySample,
    PoseSample,
    Readings,
    Vehicle,
)


class SensorHub:
    def __init__(self, vehicle: Vehicle, rig: Rig, logger: FlightLogger) -> None:
        self.estimator = Estimator(rig.estimator, rig.mocap.marker_offset, rig.airframe)
        self.estimating = True  # if not, readings are only logged
        self.estimate: Estimate | None = None
        self.pose: PoseSample | None = None
        self.status: AutopilotStatus | None = None
        self.battery: BatterySample | None = None
        self.bodies: dict[str, BodySample] = {}  # the newest pose of each other mocap body
        self.messages: deque[str] = deque(maxlen=3)  # the autopilot's latest
        self.imu_arrival = -math.inf  # of the newest sample that the estimator could use
        self.mean_force: Array = np.zeros(3)  # m/s², body: specific force over the last read
        self.peak_force = 0.0  # m/s², its largest length
        self._vehicle, self._logger = vehicle, logger

    def update(self) -> None:
        readings, logger = self._vehicle.read(), self._logger
        for sample in readings.imu:
            logger.imu(sample)
        for pose in readings.poses:
            self.pose = pose
            logger.pose(pose)
        self.bodies.update((body.name, body) for body in readings.bodies)
        if readings.battery is not None:
            self.battery = readings.battery
            logger.battery(readings.battery, self._vehicle.now())
        self.status = readings.status or self.status
        for message in readings.messages:
            self.messages.append(message)
            logger.event(self._vehicle.now(), "autopilot", "message", message)
        if self.estimating:
            self._estimate(readings)

    def _estimate(self, readings: Readings) -> None:
        estimator, forces = self.estimator, []
        for sample in readings.imu:
            estimator.add_imu(sample)
            if estimator.last_imu_time == sample.time:
                self.imu_arrival = sample.arrival
                forces.append(sample.accelerometer)
        for pose in readings.poses:
            if (innovation := estimator.add_pose(pose)) is not None:
                self._logger.innovation(innovation)
        if (estimate := estimator.estimate()) is None:
            return
        if self.estimate is None or estimate.time > self.estimate.time:
            self._logger.estimate(estimate)
        self.estimate = estimate
        self.peak_force = max((math.hypot(*force.tolist()) for force in forces), default=0.0)
        if forces:
            self.mean_force = sum(forces[1:], forces[0]) / len(forces) - estimate.accelerometer_bias
