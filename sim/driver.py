"""The entry point of `vehicle = "sim"`. Reading a rig imports it, so PyBullet loads only later."""

import math
from typing import get_args

from flightstack.config.rig import Rig
from flightstack.drivers import Driver, VehicleRequest
from flightstack.vehicle import Vehicle

from .fault_settings import SolverFaultKind
from .settings import SimSettings


def _open(request: VehicleRequest) -> Vehicle:
    from .vehicle import SimulatedVehicle

    return SimulatedVehicle(request)


def _solver_faults(rig: Rig) -> list[tuple[str, float, float]]:
    """The solver is above the vehicle interface, so the flight loop injects these itself."""
    return [
        (fault.kind, fault.at, fault.duration or math.inf)
        for fault in rig.table(SimSettings).fault
        if fault.kind in get_args(SolverFaultKind)
    ]


def _start(rig: Rig) -> tuple[float, float, float]:
    return rig.table(SimSettings).start(rig.arena)


DRIVER = Driver(SimSettings, _open, simulated=True, injected_faults=_solver_faults, start=_start)
