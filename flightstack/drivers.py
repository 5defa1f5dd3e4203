"""What a kind of vehicle registers under the entry-point group `flightstack.vehicles`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flightstack.config.rig import Rig
from flightstack.config.schema import Settings
from flightstack.config.vehicles import installed_drivers
from flightstack.log.recorder import Recorder
from flightstack.reference.obstacles import Obstacle
from flightstack.vehicle import Vehicle


@dataclass(frozen=True)
class VehicleRequest:
    """What a driver needs to open its vehicle."""

    rig: Rig
    recorder: Recorder  # for what only the vehicle knows: /truth, /link, /throttle, faults
    seed: int = 0
    gui: bool = False
    obstacles: Sequence[Obstacle] = ()  # the mission's, for a simulator to make solid


@dataclass(frozen=True)
class Driver:
    """What an entry point names. Importing it must be quick: reading a rig does so."""

    settings: type[Settings]  # the rig's table with the vehicle's name
    open: Callable[[VehicleRequest], Vehicle]  # raises RefusedError if the vehicle is not there
    simulated: bool = False  # nothing can be hurt, so arming needs no checks or confirmation
    # (kind, seconds after arming, duration) of the faults that a simulated rig asks for. A wrapper
    # around the controller acts out those that lie above the vehicle interface: the solver's.
    injected_faults: Callable[[Rig], Sequence[tuple[str, float, float]]] | None = None
    # World x and y in m, and yaw in rad, of a vehicle whose start is known before it is opened.
    start: Callable[[Rig], tuple[float, float, float]] | None = None


def load_driver(name: str) -> Driver:
    driver: Driver = installed_drivers()[name].load()
    return driver
