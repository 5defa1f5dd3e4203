"""Listens to a vehicle that is not flying."""

import logging
from dataclasses import dataclass, field

from flightstack.vehicle import (
    AutopilotStatus,
    BatterySample,
    ImuSample,
    PoseSample,
    Readings,
    Vehicle,
)

_logger = logging.getLogger(__name__)

_PERIOD = 0.02  # s


@dataclass
class Observation:
    imu: list[ImuSample] = field(default_factory=list)
    poses: list[PoseSample] = field(default_factory=list)
    battery: BatterySample | None = None
    status: AutopilotStatus | None = None

    def listen(self, vehicle: Vehicle) -> Readings:
        """Wait a moment, and keep what has come."""
        vehicle.wait_until(vehicle.now() + _PERIOD)
        readings = vehicle.read()
        self.imu += readings.imu
        self.poses += readings.poses
        self.battery = readings.battery or self.battery
        self.status = readings.status or self.status
        for message in readings.messages:
            _logger.info("autopilot: %s", message)
        return readings
