"""`fly`: opens the log and the vehicle, flies a mission, and says how it went."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Literal

from flightstack.config.rig import Rig, load_rig
from flightstack.control.choice import ControllerChoice, Controllers, resolve_choice
from flightstack.drivers import VehicleRequest, load_driver
from flightstack.errors import FlightstackError, InputError, RefusedError
from flightstack.filenames import unused_path
from flightstack.flight.arming import Arming
from flightstack.flight.flight_logger import FlightLogger
from flightstack.flight.procedure import Ending, Flight
from flightstack.flight.reference_sampler import ReferenceSampler
from flightstack.log import LogWriter
from flightstack.planning.mission import Mission, load_mission
from flightstack.planning.planner import plan_mission
from flightstack.vehicle import Check, Vehicle
from flightstack.view.listeners import watched

_LOG = logging.getLogger(__name__)

Outcome = Literal["completed", "aborted", "crashed"]


@dataclass(frozen=True)
class FlightResult:
    outcome: Outcome
    reason: str
    log: Path

    def _repr_html_(self) -> str:
        from flightstack.analysis.notebook import flight_html

        return flight_html(self.log)


@dataclass(frozen=True)
class FlightOptions:
    """`fly`'s keyword arguments."""

    seed: int = 0
    log: str | Path | None = None
    overwrite: bool = False
    gui: bool = False
    confirm: Callable[[str], bool] | None = None
    handle_signals: bool = False
    controller: ControllerChoice | None = None
    view: bool = False
    moving_obstacles: int = 0  # the most that the reference will hold


def fly(
    mission: Mission | str | Path,
    rig: Rig | str | Path | None = None,
    *,
    seed: int = 0,
    log: str | Path | None = None,
    overwrite: bool = False,
    gui: bool = False,
    confirm: Callable[[str], bool] | None = None,
    handle_signals: bool = False,
    controller: ControllerChoice | None = None,
    view: bool = False,
) -> FlightResult:
    """Fly a mission, in simulation unless the rig says otherwise.

    The log goes to `log`, or to a new file in `logs/`. A real vehicle arms only if its checks pass
    and `confirm`, given a briefing, returns True. While it flies, Ctrl-C and SIGTERM land it,
    whichever thread flies; `handle_signals` has them land a simulated one too.

    Raises InputError or RefusedError only before arming, and then leaves no log.
    """
    mission = mission if isinstance(mission, Mission) else load_mission(mission)
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    rig, controller = resolve_choice(rig, controller)
    options = FlightOptions(seed, log, overwrite, gui, confirm, handle_signals, controller, view)

    def fly_mission(flight: Flight) -> None:
        schedule = flight.prepare(lambda start: plan_mission(mission, rig, start))
        flight.fly(ReferenceSampler(schedule, flight.arming.logger))

    return conduct(mission, rig, options, fly_mission)


def conduct(
    mission: Mission, rig: Rig, options: FlightOptions, procedure: Callable[[Flight], None]
) -> FlightResult:
    """Open the log and the vehicle, hand them to `procedure`, and close them whatever happens."""
    driver, seed, log = load_driver(rig.vehicle), options.seed, options.log
    if not isinstance(seed, Integral) or not 0 <= (seed := int(seed)) < 2**63:
        raise InputError(f"must be a whole number, 0 or more, not {seed!r}", key="seed")
    if not driver.simulated and options.confirm is None:
        raise RefusedError("a real vehicle arms only with a confirmation: pass confirm=")
    controllers = Controllers(
        rig,
        mission.solids,
        options.controller,
        realtime=not driver.simulated,
        moving_obstacles=options.moving_obstacles,
    )

    path = unused_path(Path("logs"), mission.name, ".mcap") if log is None else Path(log)
    writer = LogWriter(
        path,
        mission=mission.resolved(),
        rig=rig.resolved(),
        seed=seed,
        overwrite=options.overwrite,
        realtime=not driver.simulated,
    )
    try:
        with ExitStack() as stack:
            recorder = stack.enter_context(
                watched(
                    writer,
                    mission.resolved(),
                    rig.resolved(),
                    view=options.view,
                    realtime=not driver.simulated,
                )
            )
            logger = FlightLogger(recorder, realtime=not driver.simulated)
            stack.callback(logger.close)
            vehicle = driver.open(VehicleRequest(rig, recorder, seed, options.gui, mission.solids))
            try:
                if vehicle.realtime:
                    writer.set_clock_origin(time.time() - vehicle.now())
                checks = [] if driver.simulated else _check(vehicle, rig, controllers.compiled)
                arming = Arming(vehicle, rig, logger, writer)
                faults = driver.injected_faults(rig) if driver.injected_faults else ()
                flight = Flight(
                    arming,
                    rig,
                    mission,
                    stack.enter_context(controllers.supervised(faults, arming.since_armed)),
                    checks=checks,
                    confirm=None if driver.simulated else options.confirm,
                    handle_signals=options.handle_signals,
                    gui=options.gui,
                )
                procedure(flight)
            finally:
                now, crash = vehicle.now(), vehicle.close()
            outcome, reason = _verdict(flight.ending, crash, simulated=driver.simulated)
            logger.event(now, "outcome", outcome, reason)
    except FlightstackError:
        writer.discard()
        raise
    finally:
        writer.close()
    return FlightResult(outcome, reason, writer.path)


def _check(vehicle: Vehicle, rig: Rig, compiled: bool) -> list[Check]:
    from flightstack.preflight import format_checks, run_checks

    checks = run_checks(vehicle, rig, compiled=compiled)
    if failed := [check for check in checks if not check.passed]:
        raise RefusedError(f"pre-flight checks failed:\n{format_checks(failed)}")
    _LOG.info("%s", format_checks(checks))
    return checks


def _verdict(ending: Ending, crash: str | None, *, simulated: bool) -> tuple[Outcome, str]:
    """A simulator knows whether it crashed; of a real vehicle we have only its sensors' word."""
    if crash is not None:
        return "crashed", f"{crash}, after: {ending.abort_reason}" if ending.abort_reason else crash
    if ending.abort_reason is None:
        return "completed", "every step was flown"
    return "crashed" if ending.crashed and not simulated else "aborted", ending.abort_reason
