"""The model-predictive controller: one warm-started LieIPM solve a tick."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.config.tuning import MpcWeights
from flightstack.control import horizon
from flightstack.control.avoidance import Avoidance
from flightstack.control.coefficients import stated
from flightstack.control.controller import NoPlanError, Reference, Solve
from flightstack.control.inversion import Inversion
from flightstack.control.mpc_problem import TARGET, mpc_problem
from flightstack.control.plan import Plan
from flightstack.control.prediction import Actuation, Prediction
from flightstack.control.response import Response
from flightstack.control.targets import Targets
from flightstack.control.turnover import STEEP, Turnover
from flightstack.lie import so3
from flightstack.reference.samples import Samples
from flightstack.reference.solids import Solid
from flightstack.reference.space import FreeSpace
from flightstack.solver import Options, StageSolution
from flightstack.vehicle import Command

_TOLERANCE = 1e-3
_COST_SCALE = 4.0  # the weight of the rates, to which the solver's tolerance and barrier are suited
_JUMP = (0.2, 0.6)  # m and rad off its course, by which a reference makes the last solution useless
_WARM_BARRIER = 1e-4
_COLD_BARRIER = 3.0
_USABLE_ERROR = 0.1  # a solve that ran out of budget this close to the optimum is still a plan
_TERMINAL_SPAN = 0.15  # s, for which the last node's error is charged besides
_MOTOR_SHARES = (0.005, 0.98)  # the rest is left to the rate loop
_GYRO_SHARE = 0.92
_CLEARANCE = 0.05  # m; half of what plans leave, so that a vehicle on its plan feels no limit
_GENTLE = 0.5  # of the bandwidth
_REACH = 1.0  # m. A reference further off is drawn this near, or the MPC would dive at it.
_PULL_MAX = 200.0  # the position weight times the error; beyond it the cost grows only linearly
_STATES = ("rotation", "position", "velocity", "body_rates")


class Mpc:
    """`moving_obstacles` is the most that a reference will hold."""

    def __init__(
        self,
        rig: Rig,
        obstacles: Sequence[Solid] = (),
        *,
        realtime: bool = False,
        moving_obstacles: int = 0,
    ) -> None:
        airframe, control = rig.airframe, rig.control
        self.last_solve: Solve | None = None
        self._airframe = airframe
        self._space = space = FreeSpace.inside(rig.arena, obstacles, airframe.radius + _CLEARANCE)
        self._lowest = {False: space.lower[2], True: space.without_floor().lower[2]}
        self._avoidance = Avoidance(space, moving_obstacles)
        self._turnover = Turnover(airframe, space)
        problem = mpc_problem(self._avoidance.count, _GYRO_SHARE * airframe.gyro_range)
        self._solver = solver = problem.solver(len(horizon.STEPS), hold_gil=True)
        solver.parameters["span"] = np.append(
            horizon.SPANS[:-1], horizon.SPANS[-1] + _TERMINAL_SPAN
        )
        solver.lower["arena"], solver.upper["arena"] = space.lower, space.upper
        solver.lower["speeds"] = math.sqrt(_MOTOR_SHARES[0] * airframe.thrust_max / airframe.weight)
        self._as_stated = Actuation(
            stated(airframe, control.delay), np.ones(4), np.zeros(3), airframe.thrust_max
        )
        self._coefficients = self._as_stated.coefficients.copy()
        self._targets = Targets(airframe, self._coefficients)
        self._target = TARGET.split(self._targets.rows.T)
        self._inversion = Inversion(self._coefficients)
        self._options = Options(
            tolerance=_TOLERANCE,
            max_iterations=control.solve_iterations,
            time_budget=control.solve_budget if realtime else None,
            initial_barrier=_WARM_BARRIER,
            check_values=False,
        )
        self._cold_options = replace(self._options, initial_barrier=_COLD_BARRIER)
        self._window: Samples | None = None
        self._solution: StageSolution | None = None

    @property
    def compiled(self) -> bool:
        return self._solver.compiled

    def command(self, state: Prediction, reference: Reference) -> Command:
        actuation = state.actuation or self._as_stated
        solution = self._solve(state, actuation, reference)
        plan = None
        if solution.converged or solution.kkt_error < _USABLE_ERROR:
            plan = self._as_plan(solution, state.time)
        self.last_solve = Solve(
            solution.status.value, solution.iterations, solution.seconds, solution.kkt_error, plan
        )
        if plan is None:
            raise NoPlanError(solution.status.value)
        speeds = solution["speeds"][0]
        return self._inversion.command(speeds, plan.body_rates[:2], state.spin, actuation)

    def forget(self) -> None:
        """Start the next solve from the reference."""
        self._solution = None

    def _solve(
        self, state: Prediction, actuation: Actuation, reference: Reference
    ) -> StageSolution:
        solver, targets, airframe = self._solver, self._targets, self._airframe
        turn = self._turnover.reference(state, reference.samples, unplanned=reference.unplanned)
        window = _within_reach(reference.samples if turn is None else turn, state.position)
        previous, self._solution = self._solution, None
        if self._has_jumped(window):
            previous = None
        guess = self._along(window) if previous is None else previous

        solver.parameters["coefficients"][:] = self._coefficients[:] = actuation.coefficients
        for name, rows in targets.expected.items():
            rows[:] = guess[name]
        targets.update(window, planned=turn is None and not reference.unplanned)
        solver.parameters["target"][:] = targets.rows
        steep = turn is not None or (reference.unplanned and so3.tilt(window.rotation[0]) > STEEP)
        self._weigh(airframe.mpc_inverted if steep else airframe.mpc, state, window)

        # No command may ask for more than the file's full thrust, however fresh the battery.
        share = _MOTOR_SHARES[1] * min(airframe.thrust_max / actuation.full_thrust, 1.0)
        solver.upper["speeds"][:] = math.sqrt(share) * self._target.top_speed.T[:-1]
        solver.lower["arena"][:, 2] = self._lowest[reference.near_floor]
        if self._avoidance.count:
            planes, moving = solver.parameters["planes"], reference.moving_obstacles
            self._avoidance.write(planes, guess["position"], guess["velocity"], moving)

        start = {name: getattr(state, name) for name in _STATES} | {"rotors": actuation.rotors}
        options = self._cold_options if previous is None else self._options
        solution = solver.solve(start, guess, options)
        if math.isfinite(solution.kkt_error):  # even unfinished work is the next tick's best start
            self._solution = solution
        return solution

    def _has_jumped(self, window: Samples) -> bool:
        last, self._window, row = self._window, window, horizon.ROWS[-1]
        return last is None or not (
            math.dist(last.position[row + 1], window.position[row]) < _JUMP[0]
            and np.vdot(last.rotation[row + 1], window.rotation[row])
            > 1.0 + 2.0 * math.cos(_JUMP[1])
        )

    def _along(self, window: Samples) -> dict[str, Array]:
        nodes = window[horizon.ROWS]
        rotors = np.sqrt(np.maximum(nodes.motor_forces, 0.0) * 4.0 / self._airframe.weight)
        guess = {name: getattr(nodes, name) for name in _STATES}
        return guess | {"rotors": rotors, "speeds": rotors[1:]}

    def _weigh(self, weights: MpcWeights, state: Prediction, window: Samples) -> None:
        slower = _GENTLE**-2 if state.gentle else 1.0
        distance = max(math.dist(window.position[0], state.position), 1e-9)
        # The rate command is the rate plus its lag times the angular acceleration.
        lags = Response.of(self._coefficients).rate_lag
        # Each derivative costs more by the same factor, which slows every mode alike.
        relative = (
            min(weights.position, _PULL_MAX / distance),
            slower * weights.velocity,
            slower**2 * weights.attitude,
            slower**3 * weights.body_rates,
            slower**2 * weights.motor_forces,
            *(slower**3 * weights.body_rates * lag * lag for lag in lags),
        )
        self._solver.parameters["weights"][:] = np.multiply(relative, _COST_SCALE / relative[3])

    def _as_plan(self, solution: StageSolution, time: float) -> Plan:
        load = np.square(solution["rotors"]).sum(axis=1)
        return Plan(
            time + horizon.TIMES,
            solution["position"],
            solution["velocity"],
            solution["rotation"],
            solution["body_rates"],
            load * self._target.thrust_gain[0] * (self._airframe.mass / 4.0),
            np.zeros(3),
        )


def _within_reach(window: Samples, position: Array) -> Samples:
    away = window.position[0] - position
    distance = math.hypot(*away.tolist())
    if not distance > _REACH:
        return window
    return replace(window, position=window.position - away * (1.0 - _REACH / distance))
