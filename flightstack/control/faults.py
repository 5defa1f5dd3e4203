"""A simulated rig's solver faults, acted out around any controller."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flightstack.control.controller import Controller, NoPlanError, Reference, Solve
from flightstack.control.prediction import Prediction
from flightstack.vehicle import Command

_STATUSES = {"solver_late": "time_limit", "solver_failure": "numerical_failure"}


class FaultyController:
    """`faults` are kind, seconds after arming and duration; `clock` gives those seconds."""

    def __init__(
        self,
        controller: Controller,
        faults: Sequence[tuple[str, float, float]],
        clock: Callable[[], float],
    ) -> None:
        self._controller, self._faults, self._clock = controller, faults, clock
        self.last_solve: Solve | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._controller, name)

    def command(self, state: Prediction, reference: Reference) -> Command:
        now = self._clock()
        active = {kind for kind, at, duration in self._faults if at <= now < at + duration}
        for kind, status in _STATUSES.items():
            if kind in active:
                getattr(self._controller, "forget", lambda: None)()
                self.last_solve = Solve(status, 0, 0.0, math.inf, None)
                raise NoPlanError(f"simulated {kind}")
        if "solver_nan" in active:
            state = replace(state, velocity=np.full(3, math.nan))
        try:
            return self._controller.command(state, reference)
        finally:
            self.last_solve = getattr(self._controller, "last_solve", None)
