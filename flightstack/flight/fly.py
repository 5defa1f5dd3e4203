"""`fly`: opens the log and the vehicle, flies one sortie, and says how it went."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from flightstack.config.rig import Rig, load_rig
from flightstack.control.mpc import Mpc
from flightstack.drivers import Driver, VehicleRequest, load_driver
from flightstack.errors import FlightstackError, InputError, RefusedError
from flightstack.filenames import unused_path
from flightstack.flight.cockpit import Cockpit
from flightstack.flight.flight_logger import FlightLogger
from flightstack.flight.sortie import Ending, Sortie
from flightstack.log import LogWriter
from flightstack.planning.mission import Mission, load_mission
from flightstack.vehicle import Vehicle

_LOG = logging.getLogger(__name__)

Outcome = Literal["completed", "aborted", "crashed"]


@dataclass(frozen=True)
class FlightResult:
    outcome: Outcome
    reason: str
    log: Path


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
) -> FlightResult:
    """Fly a mission, in simulation unless the rig says otherwise.

    The log goes to `log`, or to a new file in `logs/`. A real vehicle arms only if its checks pass
    and `confirm`, given a briefing, returns True. While it flies, Ctrl-C and SIGTERM land it;
    `handle_signals` has them land a simulated one too.

    Raises InputError or RefusedError only before arming, and then leaves no log.
    """
    mission = mission if isinstance(mission, Mission) else load_mission(mission)
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    driver = load_driver(rig.vehicle)
    if not isinstance(seed, int) or not 0 <= seed < 2**63:
        raise InputError(f"must be a whole number, 0 or more, not {seed!r}", key="seed")
    if not driver.simulated and confirm is None:
        raise RefusedError("a real vehicle arms only with a confirmation: pass confirm=")
    mpc = None
    if rig.control.controller == "mpc":
        mpc = Mpc(rig, mission.obstacles, realtime=not driver.simulated)

    path = unused_path(Path("logs"), mission.name, ".mcap") if log is None else Path(log)
    # A log that is to be replaced stays until there is a flight to replace it with.
    replacing = overwrite and path.is_file()
    writer = LogWriter(
        unused_path(path.resolve().parent, path.stem, ".mcap") if replacing else path,
        mission=mission.resolved(),
        rig=rig.resolved(),
        seed=seed,
        realtime=not driver.simulated,
    )
    try:
        with writer, ExitStack() as stack:
            logger = FlightLogger(writer, realtime=not driver.simulated)
            stack.callback(logger.close)
            vehicle = driver.open(VehicleRequest(rig, writer, seed, gui))
            try:
                if vehicle.realtime:
                    writer.set_clock_origin(time.time() - vehicle.now())
                _check(driver, vehicle, rig, mpc)
                sortie = Sortie(Cockpit(vehicle, rig, logger), mission, rig, mpc)
                schedule = sortie.prepare(None if driver.simulated else confirm)
                faults = driver.injected_faults(rig) if driver.injected_faults else ()
                ending = sortie.fly(schedule, faults, signals=handle_signals)
            finally:
                now, crash = vehicle.now(), vehicle.close()
            outcome, reason = _verdict(ending, crash, simulated=driver.simulated)
            logger.event(now, "outcome", outcome, reason)
    except FlightstackError:
        if writer.path.is_file():
            writer.path.unlink()
        raise
    if replacing and writer.path.is_file():
        writer.path.replace(path.resolve())
    return FlightResult(outcome, reason, path)


def _check(driver: Driver, vehicle: Vehicle, rig: Rig, mpc: Mpc | None) -> None:
    if driver.simulated:
        return
    from flightstack.preflight import format_checks, run_checks

    checks = run_checks(vehicle, rig, compiled=mpc is None or mpc.compiled)
    if failed := [check for check in checks if not check.passed]:
        raise RefusedError(f"pre-flight checks failed:\n{format_checks(failed)}")
    _LOG.info("%s", format_checks(checks))


def _verdict(ending: Ending, crash: str | None, *, simulated: bool) -> tuple[Outcome, str]:
    """A simulator knows whether it crashed; of a real vehicle we have only its sensors' word."""
    if crash is not None:
        return "crashed", f"{crash}, after: {ending.abort_reason}" if ending.abort_reason else crash
    if ending.abort_reason is None:
        return "completed", "every step was flown"
    return "crashed" if ending.crashed and not simulated else "aborted", ending.abort_reason
