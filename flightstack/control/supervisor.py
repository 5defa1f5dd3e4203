"""Asks a controller for each command, and stands in for one that fails."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.control.controller import Controller, NoPlanError, Reference, Solve
from flightstack.control.geometric import GeometricController
from flightstack.control.plan import Plan
from flightstack.control.prediction import Prediction
from flightstack.control.straying import StrayWatch
from flightstack.control.user_controller import UserController, traceback_of
from flightstack.vehicle import Command


@dataclass(frozen=True, slots=True)
class Proposal:
    """A command that has yet to pass the guard and the limits, with what to log of it."""

    command: Command
    source: str
    solve: Solve | None = None
    signals: Mapping[str, Any] = field(default_factory=dict)


class Supervisor:
    """Owns the controllers of a flight, the last good plan, and the record of their failures.

    The built-in controller stands in for the user's, and the geometric tracker for the built-in.
    """

    def __init__(
        self, rig: Rig, builtin: Controller, user: UserController | None = None, name: str = ""
    ) -> None:
        self.complaint: str | None = None  # why the user's controller was given up
        self.traceback = ""  # of the first exception in any controller
        self._builtin, self._fallback = builtin, GeometricController(rig)
        self._user, self._name = user, name
        self._builtin_near_floor = rig.control.builtin_takeoff_and_landing
        self._straying = StrayWatch(rig.guard.position_error_max)
        self._plan: Plan | None = None
        self._failing_since: float | None = None

    def propose(self, now: float, state: Prediction, reference: Reference) -> Proposal:
        user = None if self._builtin_near_floor and reference.touches_ground else self._user
        if user is not None and (proposal := self._ask_user(user, state, reference)):
            self._forget_plans()
            return proposal
        try:
            command = self._builtin.command(state, reference)
        except NoPlanError:
            return self._stand_in(now, state, reference, self._last_solve())
        except Exception as error:
            self.traceback = self.traceback or traceback_of(error)
            failed = Solve(type(error).__name__, 0, 0.0, math.inf, None)
            return self._stand_in(now, state, reference, failed)
        solve = self._last_solve()
        self._plan, self._failing_since = solve.plan if solve else None, None
        return Proposal(command, "mpc" if solve else "geometric", solve)

    def plan_age(self, now: float) -> float:
        """Seconds since the last good solve; zero if the latest was good."""
        return 0.0 if self._failing_since is None else now - self._failing_since

    def revoke(self, reason: str = "") -> None:
        """Leave the rest of the flight to the built-in controller."""
        if self._user is not None:
            self._user.close()
            self._user = None

    def _ask_user(
        self, user: UserController, state: Prediction, reference: Reference
    ) -> Proposal | None:
        failure = self._straying.complaint(state, reference)
        if failure is None:
            answer = user.ask(state, reference)
            if answer.command is not None:
                return Proposal(answer.command, f"user:{self._name}", signals=answer.signals)
            failure, self.traceback = answer.failure, answer.traceback or self.traceback
        if failure is not None:
            self.complaint = f"the controller {self._name} {failure}"
            self.revoke()
        return None

    def _forget_plans(self) -> None:
        """What the built-in controller planned before the user's took over is out of date."""
        self._plan = self._failing_since = None
        getattr(self._builtin, "forget", lambda: None)()

    def _last_solve(self) -> Solve | None:
        return getattr(self._builtin, "last_solve", None)

    def _stand_in(
        self, now: float, state: Prediction, reference: Reference, solve: Solve | None
    ) -> Proposal:
        if self._failing_since is None:
            self._failing_since = now - CONTROL_PERIOD
        if self._plan is not None and (command := self._fallback.follow(self._plan, state)):
            return Proposal(command, "plan", solve)
        return Proposal(self._fallback.command(state, reference), "geometric", solve)
