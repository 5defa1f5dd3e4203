"""`connect`: opens a vehicle for a live flight."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from flightstack.config.rig import Rig, load_rig
from flightstack.control.choice import ControllerChoice
from flightstack.drivers import load_driver
from flightstack.flight.fly import FlightOptions
from flightstack.live.drone import Drone
from flightstack.live.link import ThreadLink
from flightstack.live.process import ProcessLink
from flightstack.planning.mission import build_mission


def connect(
    rig: Rig | str | Path | None = None,
    *,
    seed: int = 0,
    log: str | Path | None = None,
    overwrite: bool = False,
    gui: bool = False,
    view: bool = False,
    confirm: Callable[[str], bool] | None = None,
    handle_signals: bool = False,
    controller: ControllerChoice | None = None,
    obstacles: Sequence[Mapping[str, Any]] = (),
    gates: Sequence[Mapping[str, Any]] = (),
) -> Drone:
    """Open a vehicle, in simulation unless the rig says otherwise, and return its handle.

    `obstacles` and `gates` are a mission's tables. The other arguments are `fly`'s, but Ctrl-C
    lands a live flight whatever `handle_signals` says. Nothing arms before `takeoff`.
    """
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    any_flight = [{"do": "takeoff", "height": 1.0}]  # a mission must have steps to be read
    tables = {"name": "live", "step": any_flight, "obstacle": obstacles, "gate": gates}
    room = build_mission(tables).model_copy(update={"steps": ()})
    options = FlightOptions(
        seed=seed,
        log=log,
        overwrite=overwrite,
        gui=gui,
        view=view,
        confirm=confirm,
        controller=controller,
    )
    link = ThreadLink if load_driver(rig.vehicle).simulated else ProcessLink
    return Drone(link(rig, room, options), rig, room.solids, confirm)
