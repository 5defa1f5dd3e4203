"""A flight stack for aerobatic quadrotors, with an MPC solved on matrix Lie groups.

    import flightstack

    result = flightstack.fly("flip")
    print(result.outcome, result.log)

The names here, and the others that the manual shows, are stable. All else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flightstack.config.airframe import Airframe, load_airframe
    from flightstack.config.rig import Rig, load_rig
    from flightstack.errors import FlightEndedError, FlightstackError, InputError, RefusedError
    from flightstack.flight.fly import FlightResult, fly
    from flightstack.live.connect import connect
    from flightstack.live.drone import Drone
    from flightstack.log import read_log
    from flightstack.planning.mission import Mission, build_mission, load_mission
    from flightstack.planning.preview import PlannedMission, plan

__all__ = [
    "Airframe",
    "Drone",
    "FlightEndedError",
    "FlightResult",
    "FlightstackError",
    "InputError",
    "Mission",
    "PlannedMission",
    "RefusedError",
    "Rig",
    "build_mission",
    "connect",
    "fly",
    "load_airframe",
    "load_mission",
    "load_rig",
    "plan",
    "read_log",
]

# Imported on first use: the command line must limit BLAS threads before NumPy loads.
_MODULES = {
    "config.airframe": ("Airframe", "load_airframe"),
    "config.rig": ("Rig", "load_rig"),
    "errors": ("FlightEndedError", "FlightstackError", "InputError", "RefusedError"),
    "flight.fly": ("FlightResult", "fly"),
    "live.connect": ("connect",),
    "live.drone": ("Drone",),
    "log": ("read_log",),
    "planning.mission": ("Mission", "build_mission", "load_mission"),
    "planning.preview": ("PlannedMission", "plan"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"flightstack.{module}"), name)
    raise AttributeError(f"module 'flightstack' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
