"""The model-predictive controller: one warm-started LieIPM solve a tick."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.config.rig import Rig
from flightstack.config.tuning import MpcWeights
from flightstack.control import horizon
from flightstack.control.controller import NoPlanError, Reference, Solve
from flightstack.control.disturbance import Disturbance
from flightstack.control.prediction import Prediction
from flightstack.control.tracker import Tracker
from flightstack.control.turning import Turning, turn_by_way_of
from flightstack.dynamics import (
    StateLimits,
    Trajectory,
    TrajectoryResult,
    TrajectorySolver,
    Weights,
)
from flightstack.lie import so3
from flightstack.reference.envelope import rigid_body
from flightstack.reference.obstacles import Obstacle
from flightstack.reference.samples import Samples, drag_force
from flightstack.reference.space import FreeSpace
from flightstack.solver import Options
from flightstack.vehicle import Command

_TOLERANCE = 1e-3
_WARM_BARRIER = 1e-3
_COLD_BARRIER = 0.1
_USABLE_ERROR = 0.1  # a solve that ran out of budget this close to the optimum is still a plan
_TERMINAL_SPAN = 0.15  # s, for which the last node's error is charged besides
_LIMIT_PENALTY = 300.0
_MOTOR_SHARES = (0.01, 0.92)  # the rest is left to the rate loop and to a sagging battery
_GYRO_SHARE = 0.92
_INVERTED_TILT = math.radians(60.0)
_JUMP_TRACE = 1.0 + 2.0 * math.cos(math.radians(60.0))  # the trace of a turn by that angle
_ARRIVED = math.radians(15.0)
_REACH = 1.0  # m. A reference further off is drawn this near, or the MPC would dive at it.


class Mpc:
    def __init__(
        self, rig: Rig, obstacles: Sequence[Obstacle] = (), *, realtime: bool = False
    ) -> None:
        airframe, control = rig.airframe, rig.control
        self.last_solve: Solve | None = None
        self._airframe, self._tracker = airframe, Tracker(airframe)
        # Inside the planner's margin, so that a vehicle on its plan does not feel the limits.
        margin = min(rig.arena.margin, 1.5 * airframe.radius)
        space = FreeSpace.inside(rig.arena, obstacles, margin)
        self._usual = _solver(airframe, airframe.mpc, space)
        self._near_floor = _solver(airframe, airframe.mpc, space.without_floor())
        self._inverted = _solver(airframe, airframe.mpc_inverted, space)
        self._turning = Turning(airframe)
        self._options = Options(
            tolerance=_TOLERANCE,
            max_iterations=control.solve_iterations,
            time_budget=control.solve_budget if realtime else None,
            initial_barrier=_WARM_BARRIER,
            check_values=False,
        )
        self._cold_options = replace(self._options, initial_barrier=_COLD_BARRIER)
        self._guess: TrajectoryResult | None = None
        self._last_attitude: Array | None = None  # of the reference

    @property
    def compiled(self) -> bool:
        return self._usual.compiled

    def command(self, state: Prediction, reference: Reference) -> Command:
        self.last_solve = solve = self.solve(
            state,
            reference.samples,
            state.disturbance,
            near_floor=reference.near_floor,
            unplanned=reference.unplanned,
        )
        if solve.plan is None:
            raise NoPlanError(solve.status)
        return self._tracker.follow(solve.plan, state, state.disturbance.thrust_scale)

    def solve(
        self,
        state: Prediction,
        window: Samples,
        disturbance: Disturbance,
        *,
        near_floor: bool = False,
        unplanned: bool = False,
    ) -> Solve:
        """Plan from `state` along `window`, which holds `horizon.WINDOW` reference samples."""
        reference = _within_reach(horizon.on_grid(window), state.position)
        solver = self._near_floor if near_floor else self._usual
        if unplanned and so3.tilt(reference.rotation[0]) > _INVERTED_TILT:
            solver = self._inverted
        guess = self._turn_after_jump(state, reference) or self._guess or reference
        self._guess, warm = None, isinstance(guess, TrajectoryResult)
        motion = guess.trajectory if isinstance(guess, TrajectoryResult) else guess
        drag = drag_force(self._airframe, motion.rotation[1:], motion.velocity[1:])
        result = solver.solve(
            horizon.first_node(state),
            reference,
            guess,
            self._options if warm else self._cold_options,
            acceleration=drag / self._airframe.mass + disturbance.acceleration,
        )
        plan = None
        if np.isfinite(result.kkt_error):
            rates = horizon.step_rates(result.trajectory)
            # Even unfinished work is the best start for the next tick.
            self._guess = replace(result, trajectory=horizon.shifted(result.trajectory, rates))
            if result.converged or result.kkt_error < _USABLE_ERROR:
                plan = horizon.as_plan(result.trajectory, rates, state)
        return Solve(result.status.value, result.iterations, result.seconds, result.kkt_error, plan)

    def forget(self) -> None:
        """Start the next solve from the reference."""
        self._guess = None

    def _turn_after_jump(self, state: Prediction, reference: Trajectory) -> Trajectory | None:
        """A guess that turns the right way round, if the wanted attitude has just jumped."""
        before, wanted = self._last_attitude, reference.rotation[0]
        self._last_attitude = wanted
        if before is None or np.vdot(before, wanted) > _JUMP_TRACE:
            return None
        if so3.angle_between(state.rotation, before) < _ARRIVED:
            detour = so3.log(state.rotation.T @ before)  # so the mission decides, not the noise
        else:
            detour = self._turning.overrun(state.body_rates)
        turn = turn_by_way_of(so3.log(state.rotation.T @ wanted), detour)
        return horizon.turning(reference, state, turn, self._turning.rate_max)


def _within_reach(reference: Trajectory, position: Array) -> Trajectory:
    away = reference.position[0] - position
    distance = math.hypot(*away.tolist())
    if not distance > _REACH:
        return reference
    return replace(reference, position=reference.position - away * (1.0 - _REACH / distance))


def _solver(airframe: Airframe, weights: MpcWeights, space: FreeSpace) -> TrajectorySolver:
    lowest, highest = (np.full(4, share * airframe.motor_force_max) for share in _MOTOR_SHARES)
    rate_max = _GYRO_SHARE * airframe.gyro_range
    limits = StateLimits(space.lower, space.upper, rate_max, space.spheres, _LIMIT_PENALTY)
    return TrajectorySolver(
        rigid_body(airframe),
        horizon.STEPS,
        _weights(airframe, weights),
        lowest,
        highest,
        limits=limits,
    )


def _weights(airframe: Airframe, weights: MpcWeights) -> Weights:
    spans: Array = np.outer(horizon.SPANS, np.ones(3))
    inputs = np.outer(horizon.SPANS[1:], np.ones(4)) / (airframe.weight / 4.0) ** 2
    spans[-1] += _TERMINAL_SPAN
    # For small angles, 3 − trace(R) is the angle squared, and F turns by the rate times the step.
    return Weights(
        rotation=weights.attitude * spans / 2.0,
        position=weights.position * spans,
        rotation_step=weights.body_rates * spans / (2.0 * horizon.STEPS[:, None] ** 2),
        velocity=weights.velocity * spans,
        inputs=weights.motor_forces * inputs,
    )
