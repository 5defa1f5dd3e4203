"""The rigid body's trajectory problem, set up once and solved many times."""

import math
import time
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.dynamics.body import RigidBody
from flightstack.dynamics.guess import interpolate
from flightstack.dynamics.limits import limit_rows
from flightstack.dynamics.model import (
    STATE_FIELDS,
    STATE_RECORD,
    Group,
    constants,
    layout,
    stage_model,
)
from flightstack.dynamics.records import (
    Multipliers,
    State,
    StateLimits,
    Trajectory,
    TrajectoryResult,
    Weights,
)
from flightstack.errors import InputError
from flightstack.solver import Options, Status, arguments
from flightstack.solver.interior_point import minimise
from flightstack.solver.riccati.system import RiccatiSystem, kernel
from flightstack.solver.stage_system import StageBackend, stage_system
from flightstack.solver.stages import StageData

_DEFAULTS = Options()
# After any other ending the multipliers may be huge or NaN, and would spoil the next solve.
_SOUND = (Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)


def kernels_available() -> bool:
    """Whether the quadrotor's compiled kernel can be had. Compiles it if it is not cached."""
    return kernel(stage_model("SO3xR3", 4)) is not None


class TrajectorySolver:
    """Steers a rigid body from a given state along a reference, over N + 1 nodes.

    `step_lengths` holds the length of the step after each node, the last included. Only the group
    and the kind of input select a kernel; all else is data. Use one solver in one thread at a time.
    """

    def __init__(
        self,
        body: RigidBody,
        step_lengths: ArrayLike,
        weights: Weights,
        input_lower: ArrayLike | None = None,
        input_upper: ArrayLike | None = None,
        limits: StateLimits | None = None,
        group: Group = "SO3xR3",
        backend: StageBackend = "riccati",
    ) -> None:
        for key, value, kind in (("group", group, Group), ("backend", backend, StageBackend)):
            if value not in get_args(kind):
                raise InputError(f"must be one of {', '.join(get_args(kind))}", key=key)
        self._steps = steps = arguments.positive(step_lengths, "step_lengths")
        if steps.ndim != 1 or len(steps) < 2:
            raise InputError("must hold one value a node, and at least two", key="step_lengths")
        self._group = group
        bounds = arguments.bounds(input_lower, input_upper, "input_{}", body.input_count)
        self._bounds = [np.tile(bound, (len(steps) - 1, 1)) for bound in bounds]
        rows = limit_rows(*bounds, limits or StateLimits())

        model, where = stage_model(group, body.input_count), layout(body.input_count)
        self._data = data = StageData(model, len(steps) - 1, rows)
        parameters = data.parameters
        data.constants[:] = constants(body)
        parameters[:, where.steps] = np.column_stack([np.roll(steps, 1), steps])
        parameters[:, where.weights] = np.hstack(
            [_weight(weights, name, len(steps), 3) for name in STATE_FIELDS]
        )
        parameters[1:, where.input_weights] = _weight(weights, "inputs", *data.inputs.shape)

        # Views, through which `solve` writes its arguments to the back end.
        self._guess = _trajectory(data.states, data.inputs)
        self._reference = _trajectory(
            parameters[:, where.reference], parameters[1:, where.reference_inputs]
        )
        self._acceleration = parameters[1:, where.acceleration]
        self._start_slots = _slots("start", State(*(view[0] for view in _views(data.states))))
        self._guess_slots = _slots("guess", self._guess)
        self._reference_slots = _slots("reference", self._reference)
        multipliers = Multipliers(data.equality_multipliers, data.inequality_multipliers)
        self._multiplier_slots = _slots("guess.multipliers", multipliers)

        self._system = stage_system(model, data, backend)

    @property
    def compiled(self) -> bool:
        """Whether this solver runs on a compiled kernel."""
        return isinstance(self._system, RiccatiSystem)

    @np.errstate(all="ignore")  # overflow and NaN end in a status
    def solve(
        self,
        start: State,
        reference: Trajectory,
        guess: Trajectory | TrajectoryResult | None = None,
        options: Options = _DEFAULTS,
        acceleration: ArrayLike | None = None,
    ) -> TrajectoryResult:
        """Solve from `guess`, whose first node is ignored; a result brings its multipliers along.

        `acceleration` is a known extra acceleration in world axes: three values, or three a stage.
        A solve that fails returns its status and does not raise.
        """
        started = time.perf_counter()
        data, system = self._data, self._system
        warm = self._write(start, reference, guess, acceleration)
        if options.check_values and not system.looks_valid():
            self._check(guess is not None, warm)
        system.load(options.initial_barrier, warm)
        status, cost, error, errors = minimise(system, options, started)
        if options.check_values and errors[0] == math.inf:  # where any NaN in the data shows
            self._check(guess is not None, warm)
        system.store()

        lower, upper = self._bounds
        inputs = np.minimum(np.maximum(data.inputs, lower), upper)
        trajectory = _trajectory(data.states.copy(), inputs)
        multipliers = Multipliers(
            data.equality_multipliers.copy(), data.inequality_multipliers.copy()
        )
        iterations, seconds = len(errors) - 1, time.perf_counter() - started
        return TrajectoryResult(
            status, iterations, error, cost, seconds, trajectory, multipliers, tuple(errors)
        )

    def _write(
        self,
        start: State,
        reference: Trajectory,
        guess: Trajectory | TrajectoryResult | None,
        acceleration: ArrayLike | None,
    ) -> bool:
        """Copy the arguments to the back end, and say whether multipliers were among them."""
        warm = False
        if isinstance(guess, TrajectoryResult):
            warm = guess.status in _SOUND
            if warm:
                self._write_multipliers(guess.multipliers)
            guess = None if guess.kkt_error == math.inf else guess.trajectory
        if guess is not None:
            _fill(self._guess_slots, guess)
        _fill(self._start_slots, start)
        _fill(self._reference_slots, reference)
        if guess is None:
            interpolate(self._guess, self._reference, self._steps, self._group)
        if acceleration is None:
            self._acceleration.fill(0.0)
        else:
            shapes = (3,), self._acceleration.shape
            self._acceleration[:] = arguments.numbers(acceleration, "acceleration", *shapes)
        return warm

    def _write_multipliers(self, multipliers: Multipliers) -> None:
        inequality = self._data.inequality_multipliers
        if np.shape(multipliers.inequality)[1:] != inequality.shape[1:]:  # from other limits
            multipliers = Multipliers(multipliers.equality, np.zeros_like(inequality))
        _fill(self._multiplier_slots, multipliers)

    def _check(self, guessed: bool, warm: bool) -> None:
        """Raise if an argument is not finite, or not a rotation where it should be."""
        slots = self._start_slots + self._reference_slots
        slots += (self._guess_slots if guessed else []) + (self._multiplier_slots if warm else [])
        for name, key, _, view in slots:
            (arguments.rotations if name.startswith("rotation") else arguments.finite)(view, key)
        arguments.finite(self._acceleration, "acceleration")


# A field's name, its name in messages, its shape, and where it is copied to.
_Slot = tuple[str, str, tuple[int, ...], Array]


def _slots(argument: str, views: object) -> list[_Slot]:
    return [(name, f"{argument}.{name}", view.shape, view) for name, view in vars(views).items()]


def _fill(slots: list[_Slot], record: object) -> None:
    for name, key, shape, view in slots:
        value = getattr(record, name, ())
        if type(value) is not np.ndarray or value.shape != shape:
            value = arguments.numbers(value, key, shape)
        view[...] = value


def _views(states: Array) -> tuple[Array, Array, Array, Array]:
    nodes = states.view(STATE_RECORD)[:, 0]
    return nodes["rotation"], nodes["position"], nodes["rotation_step"], nodes["velocity"]


def _trajectory(states: Array, inputs: Array) -> Trajectory:
    return Trajectory(*_views(states), inputs)


def _weight(weights: Weights, name: str, rows: int, columns: int) -> Array:
    key, shapes = f"weights.{name}", ((), (columns,), (rows, columns), (rows, 1))
    weight = arguments.finite(getattr(weights, name), key, *shapes)
    if (weight < 0.0).any():
        raise InputError("must not be negative", key=key)
    return np.broadcast_to(weight, (rows, columns))
