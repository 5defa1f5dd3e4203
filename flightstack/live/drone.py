"""The handle of a live flight. See docs/live.md."""

import atexit
import copy
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from types import TracebackType
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.config.schema import (
    NonNegative,
    Number,
    Positive,
    Settings,
    Vector,
    suggest,
    validate,
)
from flightstack.control.user_controller import summary_of
from flightstack.errors import FlightEndedError, RefusedError
from flightstack.estimation import Estimate
from flightstack.flight.fly import FlightResult
from flightstack.live.bodies import Body
from flightstack.live.follower import SPEED_MAX
from flightstack.live.link import Link
from flightstack.live.server import ON_THE_GROUND, Status
from flightstack.planning.mission import build_steps
from flightstack.planning.planner import plan_steps
from flightstack.planning.sequence import gates_of
from flightstack.planning.steps import Takeoff
from flightstack.reference.obstacles import solids_of
from flightstack.reference.solids import Solid

_LOG = logging.getLogger(__name__)
_SIGHTING_TIME = 0.3  # s that a body is waited for

Steps = Mapping[str, Any] | Sequence[Mapping[str, Any]]


class _Target(Settings):
    position: Vector
    velocity: Vector | None
    yaw_deg: Number | None
    speed: Annotated[float, Field(gt=0.0, le=10.0)]


class _Amounts(Settings):
    seconds: NonNegative = 0.0
    radius: Positive | None = None


class Drone:
    """A vehicle that takes commands while it flies. Any thread may call it.

    A refused command raises RefusedError, and leaves the vehicle hovering or on the ground.
    """

    def __init__(
        self, link: Link, rig: Rig, solids: Sequence[Solid], confirm: Callable[[str], bool] | None
    ) -> None:
        self._link, self._rig, self._solids, self._confirm = link, rig, solids, confirm
        self._until(lambda status: status.estimate is not None)
        atexit.register(self._abandon, "the calling program has ended")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: TracebackType | None) -> None:
        if error is None:
            self.close()
        else:
            self._abandon(_landing_reason(error))

    def __repr__(self) -> str:
        status = self._link.status
        if status.ending is not None or status.estimate is None:
            return f"<Drone: ended, {status.ending!r}>"
        place = ", ".join(f"{each:z.2f}" for each in status.estimate.position)
        return f"<Drone: {'flying' if status.home else 'on the ground'} at ({place}) m>"

    @property
    def time(self) -> float:
        """Seconds on the clock of the vehicle and its log."""
        status = self._link.status
        if status.monotonic is None or status.ending is not None:
            return status.time
        return status.time + time.monotonic() - status.monotonic

    @property
    def state(self) -> Estimate:
        """The newest estimate: `time`, `position`, `velocity`, `rotation` and `body_rates`."""
        assert self._link.status.estimate is not None
        return copy.deepcopy(self._link.status.estimate)

    @property
    def busy(self) -> bool:
        """Whether it is flying steps or following a target."""
        return self._link.status.busy and self._link.status.ending is None

    @property
    def result(self) -> FlightResult | None:
        """How the flight ended; None until it has."""
        ending = self._link.status.ending
        return ending if isinstance(ending, FlightResult) else None

    def takeoff(self, height: float, *, wait: bool = True, **keys: Any) -> None:
        """Arm, and climb to `height` m above the floor. `keys` are the step's others."""
        self.run({"do": "takeoff", "height": height, **keys}, wait=wait)

    def goto(
        self,
        position: ArrayLike | None = None,
        yaw_deg: float | None = None,
        *,
        wait: bool = True,
        **keys: Any,
    ) -> None:
        """Fly to a place in the world, around obstacles. `keys` are the step's others."""
        self.run({"do": "goto", **_given(position=position, yaw_deg=yaw_deg), **keys}, wait=wait)

    def run(self, steps: Steps, *, wait: bool = True) -> None:
        """Fly a mission's step, or a list of them, after any that are queued."""
        steps = list(steps) if isinstance(steps, list | tuple) else [steps]  # type: ignore[list-item]
        if self._link.status.home is None:
            self._start(steps)
        else:
            self._append(steps, drop_queue=False)
        self._remember_frames(steps)
        if wait:
            self._until(lambda status: not status.busy, landed=True)

    def track(
        self,
        position: ArrayLike,
        velocity: ArrayLike | None = None,
        yaw_deg: float | None = None,
        *,
        speed: float = SPEED_MAX,
    ) -> None:
        """Give the target's place now, and return at once. Call it at least twice a second."""
        stamp = time.monotonic()
        given = {"position": position, "velocity": velocity, "yaw_deg": yaw_deg, "speed": speed}
        target = validate(_Target, given, "track")
        self._require_flight()
        moving = None if target.velocity is None else np.array(target.velocity)
        yaw = None if target.yaw_deg is None else math.radians(target.yaw_deg)
        self._link.post("track", stamp, np.array(target.position), moving, yaw, target.speed)

    def hold(self) -> None:
        """Drop the target and the queued steps, and come to rest. Aerobatics is finished first."""
        self._ask("stop", True)
        self._until(lambda status: not status.busy, landed=True)

    def wait(self, seconds: float) -> None:
        """Let time pass, in whole ticks of 10 ms."""
        seconds = validate(_Amounts, {"seconds": seconds}, "wait").seconds
        end = self._link.status.time + seconds - (0.25 * CONTROL_PERIOD) * (seconds > 0.003)
        self._until(lambda status: status.time >= end)

    def body(self, name: str) -> Body:
        """Another motion-capture body, as it is now."""
        end = self._link.status.time + _SIGHTING_TIME
        bodies = self._until(lambda status: name in status.bodies or status.time > end).bodies
        if name not in bodies:
            hint = suggest(str(name), bodies) if bodies else "it sees no other"
            raise RefusedError(f"motion capture has not seen a body '{name}'; {hint}")
        return copy.deepcopy(bodies[name])

    def avoid(self, name: str, radius: float | None = 0.1) -> None:
        """Have the MPC keep clear of a body, as a sphere of `radius` m. None ends that."""
        radius = validate(_Amounts, {"radius": radius}, "avoid").radius
        if self._rig.control.controller == "geometric":
            raise RefusedError('only the MPC avoids bodies, and control.controller is "geometric"')
        if radius is not None:
            self.body(name)  # a mistyped name would avoid nothing, in silence
        self._ask("avoid", name, radius)

    def land(self) -> FlightResult | None:
        """Drop the target and the queued steps, stop, land, and end the flight."""
        status = self._link.status
        if status.home is None:
            self._abandon("asked to land")
        with suppress(FlightEndedError):
            if not status.landing:
                self._append([{"do": "land"}], drop_queue=True)
            self._until(lambda _: False, landed=True)
        return self.result

    def kill(self) -> FlightResult | None:
        """Cut the motors at once, and end the flight. A vehicle in the air falls."""
        self._link.post("kill")
        self._wait_for_end()
        return self.result

    def close(self) -> None:
        """Land, on the guard's own path if a planned landing is refused."""
        try:
            self.land()
        except BaseException as error:
            self._abandon(_landing_reason(error))
            if not isinstance(error, RefusedError):
                raise

    def _start(self, steps: Sequence[Any]) -> None:
        number = self._link.post("start", steps)
        status = self._reply(number, lambda status: bool(status.briefing or status.home))
        if status.briefing is not None:
            confirmed = False
            try:
                confirmed = self._confirm is not None and bool(self._confirm(status.briefing))
            finally:
                self._link.post("answer", confirmed)
            self._reply(number, lambda status: status.home is not None)

    def _append(self, steps: Sequence[Any], *, drop_queue: bool) -> None:
        """The flight goes on while this process plans."""
        self._require_flight()
        if isinstance(build_steps(steps)[0], Takeoff):
            raise RefusedError("the vehicle has taken off already; change height with goto")
        self._ask("stop", drop_queue)
        status = self._until(lambda status: status.rest is not None)
        assert status.rest is not None and status.home is not None
        if status.landing:
            raise RefusedError("the vehicle is landing, and no step can follow that")
        try:
            legs = plan_steps(steps, self._rig, status.rest, self._solids, home=status.home)
        except KeyboardInterrupt as error:
            self._abandon(_landing_reason(error))
            raise
        self._ask("append", legs, status.revision)

    def _remember_frames(self, steps: Sequence[Any]) -> None:
        """A race's frames still stand when it is over."""
        known = {replace(solid, name="") for solid in self._solids}
        bars = solids_of((), gates_of(build_steps(steps)))
        if new := [bar for bar in bars if replace(bar, name="") not in known]:
            self._solids = (*self._solids, *new)
            _LOG.warning(
                "Warning: only planned steps keep clear of this race's frames; for streamed "
                "targets, the MPC, the guard and the simulator, give them to connect as gates"
            )

    def _require_flight(self) -> None:
        if self._until(lambda _: True).home is None:
            raise RefusedError(ON_THE_GROUND)

    def _ask(self, method: str, *arguments: Any) -> Status:
        return self._reply(self._link.post(method, *arguments), lambda _: True)

    def _reply(self, number: int, done: Callable[[Status], bool]) -> Status:
        """Wait until a request has been taken and is `done`. Raises its refusal."""

        def answered(status: Status) -> bool:
            if status.refusal is not None and status.refusal[0] == number:
                raise status.refusal[1]
            return status.handled >= number and done(status)

        return self._until(answered)

    def _until(self, done: Callable[[Status], bool], *, landed: bool = False) -> Status:
        """Let time pass. With `landed`, a flight that completes meanwhile is no error."""
        status = self._link.status
        try:
            while status.ending is None:
                if done(status):
                    return status
                status = self._link.next_status()
        except KeyboardInterrupt as error:
            self._abandon(_landing_reason(error))
            raise
        atexit.unregister(self._abandon)
        if isinstance(status.ending, BaseException):
            raise status.ending
        if landed and status.ending.outcome == "completed":
            return status
        outcome, reason = status.ending.outcome, status.ending.reason
        raise FlightEndedError(f"the flight has ended, {outcome}: {reason}")

    def _abandon(self, reason: str) -> None:
        self._link.post("abandon", reason)
        self._wait_for_end()

    def _wait_for_end(self) -> None:
        while self._link.next_status().ending is None:
            pass
        atexit.unregister(self._abandon)


def _given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _landing_reason(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "asked to land (Ctrl-C)"
    return f"the calling program raised {summary_of(error)}"
