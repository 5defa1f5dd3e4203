"""The controllers, joined: from an estimate and the guard's mode to a command."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.control.disturbance import DisturbanceObserver
from flightstack.control.mpc import Mpc, Solve
from flightstack.control.plan import Plan
from flightstack.control.prediction import Prediction, Predictor
from flightstack.control.recovery import Recovery
from flightstack.control.tracker import Tracker
from flightstack.estimation import Estimate
from flightstack.flight.reference_sampler import ReferenceSampler
from flightstack.reference.samples import Samples
from flightstack.safety.guard import Mode
from flightstack.safety.limits import is_finite, within_limits
from flightstack.vehicle import Command

_ON_THE_GROUND = 0.02  # m above the resting height
_LEARNING_HEIGHT = 0.12  # m; below it the floor and its air cushion would be learnt
_LEARNING_SUPPORT = 1.0  # m/s², beyond which a landing vehicle may have met something
_PROBING_SHARE = 0.45  # of the hover thrust
_PLAN_REACH = 0.3  # s for which a plan can be followed


class Pilot:
    def __init__(
        self,
        rig: Rig,
        mpc: Mpc | None,
        recovery: Recovery,
        faults: Sequence[tuple[str, float, float]] = (),
    ) -> None:
        """`faults` are a simulated rig's: kind, and begin and end on the vehicle's clock."""
        self.observer = DisturbanceObserver(rig.airframe)
        self.predictor = Predictor(rig.airframe, rig.control.delay)
        self.recovery = recovery
        self._airframe, self._mpc, self._faults = rig.airframe, mpc, faults
        self._tracker = Tracker(rig.airframe)
        self._plan: Plan | None = None
        self._failing_since: float | None = None

    def look_ahead(
        self,
        estimate: Estimate,
        force: Array,
        time: float,
        *,
        height: float,
        landing: bool,
        blind: bool,
    ) -> Prediction:
        """Learn from the newest estimate and specific force, and predict the state at `time`."""
        observer, predictor = self.observer, self.predictor
        grounded = height < _ON_THE_GROUND and not blind
        predictor.observe(estimate, airborne=not grounded)
        touching = landing and (blind or observer.support > _LEARNING_SUPPORT)
        learn = height > _LEARNING_HEIGHT and not touching
        observer.observe(estimate, force, predictor.thrust, learn=learn)
        resting = grounded and abs(estimate.velocity[2]) < 0.1
        return predictor.predict(estimate, time, observer.disturbance, resting=resting)

    def replan(self, now: float, state: Prediction, sampler: ReferenceSampler) -> Solve | None:
        if self._mpc is None:
            return None
        active = {kind for kind, begin, end in self._faults if begin <= now < end}
        start = replace(state, velocity=np.full(3, math.nan)) if "solver_nan" in active else state
        solve = self._mpc.solve(
            start,
            sampler.window,
            self.observer.disturbance,
            near_floor=sampler.near_floor,
            unplanned=sampler.leg.unplanned,
        )
        if active & {"solver_failure", "solver_late"}:
            self._mpc.forget()
            status = "time_limit" if "solver_late" in active else "numerical_failure"
            solve = replace(solve, status=status, plan=None)
        if solve.plan is not None:
            self._plan, self._failing_since = solve.plan, None
        elif self._failing_since is None:
            self._failing_since = now - CONTROL_PERIOD
        return solve

    def plan_age(self, now: float) -> float:
        """Seconds since the last good solve; zero if the latest was good, or there is no MPC."""
        return 0.0 if self._failing_since is None else now - self._failing_since

    def command(
        self, mode: Mode, state: Prediction, window: Samples, *, probing: bool
    ) -> tuple[Command, str]:
        """The command, within the airframe's limits, and the name of its source."""
        disturbance, plan = self.observer.disturbance, self._plan
        command, source = None, "geometric"
        if mode.follows_reference:
            if plan is not None and state.time - plan.times[0] <= _PLAN_REACH:
                source = "mpc" if self._failing_since is None else "plan"
            else:
                plan = Plan.of_reference(state.time, window, disturbance.acceleration)
            command = self._tracker.follow(plan, state, disturbance.thrust_scale)
        if command is None or not is_finite(command):
            blind, source = mode is Mode.DESCENDING_BLIND, "geometric"
            command = self.recovery.steer(state, disturbance, descend=mode.descending, blind=blind)
            command = Command(command.thrust, self._tracker.without_bias(command.body_rates, state))
        if probing:  # on the floor, any rate command would only tip it over
            thrust = _PROBING_SHARE * self._airframe.weight / disturbance.thrust_scale
            command = Command(min(command.thrust, thrust), np.zeros(3))
        return within_limits(command, self._airframe), source
