"""The model-predictive controller: one warm-started LieIPM solve a tick."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.control import horizon
from flightstack.control.avoidance import Avoidance
from flightstack.control.coefficients import COEFFICIENTS, stated
from flightstack.control.controller import MovingObstacle, NoPlanError, Reference, Solve
from flightstack.control.dodging import Dodging
from flightstack.control.inversion import Inversion
from flightstack.control.mpc_problem import mpc_problem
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
# A reference that leaves its course by this much makes the last solution useless.
_JUMP = 0.2  # m
_JUMP_TRACE = 1.0 + 2.0 * math.cos(0.6)  # of a turn by that many radians
_WARM_BARRIER = 1e-4
_COLD_BARRIER = 3.0
_USABLE_ERROR = 0.1  # a solve that ran out of budget this close to the optimum is still a plan
_TERMINAL_SPAN = 0.15  # s, for which the last node's error is charged besides
_MOTOR_SHARES = (0.005, 0.99)  # the rest is left to the rate loop
_GYRO_SHARE = 0.92
_CLEARANCE = 0.05  # m; half of what plans leave, so that a vehicle on its plan feels no limit
_GENTLE = 0.5  # of the bandwidth
# A vehicle that answers sooner than this gets more bandwidth in proportion, within a limit.
_QUICK_ANSWER, _QUICKER_MAX = 0.07, 1.4  # s, of delay and lags together
_DODGE = 0.1  # m off the reference, at which the bandwidth has fallen by √2
_REACH = 1.0  # m. A reference further off is drawn this near, or the MPC would dive at it.
_PULL_MAX = 100.0  # the position weight times the error; beyond it the cost grows only linearly
_ROWS_BEFORE = horizon.ROWS[1:] - 1  # where the last plan's nodes now lie in the reference
_NO_PLANE = (0.0, 0.0, 0.0, 1.0)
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
        space = FreeSpace.inside(rig.arena, obstacles, airframe.radius + _CLEARANCE)
        self._lowest = {False: space.lower[2], True: space.without_floor().lower[2]}
        self._avoidance, self._dodging = Avoidance(space), Dodging(airframe, space)
        self._turnover = Turnover(airframe, space)
        problem = mpc_problem(
            self._avoidance.count + moving_obstacles, _GYRO_SHARE * airframe.gyro_range
        )
        self._solver = solver = problem.solver(len(horizon.STEPS), hold_gil=True)
        solver.parameters["span"] = np.append(
            horizon.SPANS[:-1], horizon.SPANS[-1] + _TERMINAL_SPAN
        )
        solver.set_units()  # see `_COST_SCALE`; the first solve, on the ground, is not typical
        self._planes = solver.parameters["planes"]
        solver.lower["arena"], solver.upper["arena"] = space.lower, space.upper
        solver.lower["speeds"] = math.sqrt(_MOTOR_SHARES[0] * airframe.thrust_max / airframe.weight)
        self._as_stated = Actuation(
            stated(airframe, control.delay), np.ones(4), np.zeros(3), airframe.thrust_max
        )
        self._coefficients = self._as_stated.coefficients.copy()
        self._targets = Targets(airframe, self._coefficients)
        self._inversion = Inversion(self._coefficients)
        self._options = Options(
            tolerance=_TOLERANCE,
            max_iterations=control.solve_iterations,
            time_budget=control.solve_budget if realtime else None,
            initial_barrier=_WARM_BARRIER,
            check_values=False,
        )
        self._cold_options = replace(self._options, initial_barrier=_COLD_BARRIER)
        self._quarter_masses = np.full(4, airframe.mass / 4.0)
        self._motion: dict[str, Array] = {}  # at the nodes: the last solution's, or the reference's
        self._window: Samples | None = None
        self._solution: StageSolution | None = None

    @property
    def compiled(self) -> bool:
        return self._solver.compiled

    def command(self, state: Prediction, reference: Reference) -> Command:
        actuation = state.actuation or self._as_stated
        solution = self._solve(state, actuation, reference)
        usable = solution.converged or solution.kkt_error < _USABLE_ERROR
        plan = self._as_plan(state.time) if usable else None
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
        turn = self._turnover.reference(state, reference.samples, unplanned=reference.unplanned)
        window = _within_reach(reference.samples if turn is None else turn, state.position)
        previous, self._solution = self._solution, None
        if self._has_jumped(window) or previous is None:
            previous, self._motion = None, self._along(window)

        parameters = self._solver.parameters
        parameters["coefficients"][:] = self._coefficients[:] = actuation.coefficients
        planned = turn is None and not reference.unplanned
        parameters["target"][:] = self._targets.fit(window, self._motion, planned=planned)
        steep = turn is not None or (not planned and so3.tilt(window.rotation[0]) > STEEP)
        dodging = bool(reference.moving_obstacles)
        parameters["weights"][:] = self._weights(state, window, steep=steep, dodging=dodging)
        self._set_bounds(actuation, near_floor=reference.near_floor)
        if self._planes.size:
            self._set_planes(state, window, reference.moving_obstacles)

        start = {name: getattr(state, name) for name in _STATES} | {"rotors": actuation.rotors}
        options = self._cold_options if previous is None else self._options
        solution = self._solver.solve(start, previous or self._motion, options)
        if math.isfinite(solution.kkt_error):  # even unfinished work is the next tick's best start
            self._solution, self._motion = solution, {name: solution[name] for name in start}
        return solution

    def _has_jumped(self, window: Samples) -> bool:
        last, self._window, row = self._window, window, int(horizon.ROWS[-1])
        return last is None or not (
            math.dist(last.position[row + 1].tolist(), window.position[row].tolist()) < _JUMP
            and np.vdot(last.rotation[row + 1], window.rotation[row]) > _JUMP_TRACE
        )

    def _along(self, window: Samples) -> dict[str, Array]:
        nodes = window[horizon.ROWS]
        rotors = np.sqrt(np.maximum(nodes.motor_forces, 0.0) * 4.0 / self._airframe.weight)
        motion = {name: getattr(nodes, name) for name in _STATES}
        return motion | {"rotors": rotors, "speeds": rotors[1:]}

    def _weights(
        self, state: Prediction, window: Samples, *, steep: bool, dodging: bool
    ) -> list[float]:
        """In the order of `WEIGHTS`."""
        weights = self._airframe.mpc_inverted if steep else self._airframe.mpc
        # The last plan knows how far limits and obstacles will keep the vehicle off the reference.
        away = np.abs(self._motion["position"][1:] - window.position[_ROWS_BEFORE]).max()
        distance = max(math.dist(window.position[0].tolist(), state.position.tolist()), away, 1e-9)
        # If each derivative costs more by the same factor, every mode slows alike.
        slower = _GENTLE**-2 if state.gentle else 1.0 if steep else self._quickness() ** -2
        if dodging:  # a stiff cost would leave the reference as late and as violently as it can
            slower = max(slower, min(1.0 + away / _DODGE, _GENTLE**-2))
        relative = (
            min(weights.position, _PULL_MAX / distance),
            slower * weights.velocity,
            slower**2 * weights.attitude,
            slower**3 * weights.body_rates,
            slower**2 * weights.motor_forces,
        )
        return [each * _COST_SCALE / relative[3] for each in relative]

    def _quickness(self) -> float:
        response = Response.of(self._coefficients)
        delay = self._coefficients.item(COEFFICIENTS["delay"].start)
        answer = delay + response.motor_lag + max(*response.rate_lag[:2], CONTROL_PERIOD)
        return min(max(_QUICK_ANSWER / answer, 1.0), _QUICKER_MAX)

    def _set_bounds(self, actuation: Actuation, *, near_floor: bool) -> None:
        top_speed = self._targets.top_speed[:-1]
        self._solver.upper["speeds"][:] = math.sqrt(_MOTOR_SHARES[1]) * top_speed
        # With a fresh battery one motor may exceed the file's force, but the four may not.
        self._solver.upper["load"][:] = (
            self._airframe.thrust_max / actuation.full_thrust * top_speed**2
        )
        self._solver.lower["arena"][:, 2] = self._lowest[near_floor]

    def _set_planes(
        self, state: Prediction, window: Samples, moving: Sequence[MovingObstacle]
    ) -> None:
        planes, fixed = self._planes, self._avoidance.count
        self._avoidance.write(planes[:, :fixed], self._motion["position"])
        planes[:, fixed:] = _NO_PLANE
        for slot, obstacle in zip(range(fixed, planes.shape[1]), moving, strict=False):
            planes[:, slot] = self._dodging.planes(obstacle, state, window)

    def _as_plan(self, time: float) -> Plan:
        motion = self._motion
        loads = np.square(motion["rotors"]).dot(self._quarter_masses)
        return Plan(
            time + horizon.TIMES,
            motion["position"],
            motion["velocity"],
            motion["rotation"],
            motion["body_rates"],
            loads * self._targets.thrust_gain,
            np.zeros(3),
        )


def _within_reach(window: Samples, position: Array) -> Samples:
    away = window.position[0] - position
    distance = math.hypot(*away.tolist())
    if not distance > _REACH:
        return window
    return replace(window, position=window.position - away * (1.0 - _REACH / distance))
