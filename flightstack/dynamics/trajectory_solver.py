"""The rigid body's tracking problem, set up once and solved many times."""

import math
import threading
import time
from operator import attrgetter
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.dynamics.body import RigidBody
from flightstack.dynamics.guess import interpolate
from flightstack.dynamics.limits import multiplier_places, table_sizes, write_limits
from flightstack.dynamics.model import STATE_FIELDS, Variant, tracking_problem
from flightstack.dynamics.motion import Group
from flightstack.dynamics.records import (
    Multipliers,
    State,
    StateLimits,
    Trajectory,
    TrajectoryResult,
    Weights,
)
from flightstack.dynamics.weights import are_diagonal, greatest_weight, weight_matrices
from flightstack.errors import InputError
from flightstack.solver import Options, StageSolver, arguments
from flightstack.solver.options import SOUND
from flightstack.solver.riccati.system import kernel
from flightstack.solver.stage_system import StageBackend
from flightstack.solver.stagewise.units import cost_unit

_DEFAULTS = Options()
_Record = TypeVar("_Record")
_state_fields, _trajectory_fields = attrgetter(*STATE_FIELDS), attrgetter(*STATE_FIELDS, "inputs")
_STATE_RECORD = np.dtype(
    [(name, float, (3, 3) if "rotation" in name else 3) for name in STATE_FIELDS]
)


def kernels_available() -> bool:
    """Whether the quadrotor's compiled kernel can be had. Compiles it if it is not cached."""
    return kernel(tracking_problem(Variant()).transcription().model) is not None


class TrajectorySolver:
    """Steers a rigid body from a given state along a reference, over N + 1 nodes.

    `step_lengths` holds the length of the step after each node, the last included. Only the group,
    the kind of input and whether any weight is a full matrix select a kernel; all else is data.
    Threads that share a solver take turns. `StageProblem.solver` explains `hold_gil`.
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
        hold_gil: bool = False,
    ) -> None:
        steps = arguments.positive(step_lengths, "step_lengths")
        if steps.ndim != 1 or len(steps) < 2:
            raise InputError("must hold one value a node, and at least two", key="step_lengths")
        count, limits = body.input_count, limits or StateLimits()
        bounds = arguments.bounds(input_lower, input_upper, "input_{}", count, allow_equal=True)
        matrices = weight_matrices(weights, len(steps), count)
        full = not all(map(are_diagonal, matrices.values()))
        variant = Variant(group, count, bool(body.wrench[3:5].any()), full)
        problem = tracking_problem(variant, *table_sizes(limits))
        rotations = "reference.rotation", "reference.rotation_step"
        solver = StageSolver(problem.transcription(), len(steps) - 1, backend, hold_gil, rotations)

        for name, value in {"step": steps, **vars(body)}.items():
            solver.parameters[name] = value
        for name, weight in matrices.items():
            rows = solver.parameters[f"weights.{name}"][: len(weight)]
            rows[:] = weight if full else weight.diagonal(axis1=1, axis2=2)
        solver.lower["inputs"], solver.upper["inputs"] = bounds
        write_limits(solver, limits)
        solver.set_units(cost_unit(greatest_weight(matrices, steps)))
        self.__setstate__((solver, group))

    def __getstate__(self) -> tuple[StageSolver, Group]:
        return self._solver, self._group

    def __setstate__(self, state: tuple[StageSolver, Group]) -> None:
        """Make the views through which `solve` writes its arguments to the back end."""
        self._solver, self._group = state
        data, parameters = self._solver.data, self._solver.parameters
        self._steps = parameters["step"]
        self._guess_views = *_views(data.states), data.inputs
        self._guess = Trajectory(*self._guess_views)
        states = {name: parameters[f"reference.{name}"] for name in STATE_FIELDS}
        self._reference = Trajectory(**states, inputs=parameters["reference.inputs"][:-1])
        self._extras = {name: parameters[name][:-1] for name in ("acceleration", "torque")}
        self._extras["planes"] = parameters["planes"][1:]
        # Whether a solve that is given none must still attend to them.
        self._has_extras = (
            any(map(np.any, self._extras.values())) or self._extras["planes"].size > 0
        )
        start = State(*(view[0] for view in _views(data.states)))
        self._start_slots = _slots("start", start)
        self._guess_slots = _slots("guess", self._guess)
        self._reference_slots = _slots("reference", self._reference)
        slots = self._reference_slots + self._start_slots
        self._copy = self._solver.copier([view for *_, view in slots])
        self._copy_guessed = self._solver.copier([view for *_, view in self._guess_slots + slots])
        self._places = multiplier_places(self._solver)
        self._equality = data.dynamics_multipliers
        self._inequality = data.limit_multipliers[1:].reshape(data.stages, -1)
        self._lock = threading.Lock()

    @property
    def compiled(self) -> bool:
        """Whether this solver runs on a compiled kernel."""
        return self._solver.compiled

    def solve(
        self,
        start: State,
        reference: Trajectory,
        guess: Trajectory | TrajectoryResult | None = None,
        options: Options = _DEFAULTS,
        acceleration: ArrayLike | None = None,
        torque: ArrayLike | None = None,
        planes: ArrayLike | None = None,
    ) -> TrajectoryResult:
        """Solve from `guess`, whose first node is ignored; a result brings its multipliers along.

        `acceleration`, in world axes, and `torque`, in body axes, are known extras: three values,
        or three a stage. `planes` has `limits.plane_count` rows (a, b), or so many for each node
        after the first, and keeps a · p ≤ b. A solve that fails returns its status.
        """
        started = time.perf_counter()
        with self._lock:
            warm = self._write(start, reference, guess)
            if self._has_extras or not (acceleration is torque is planes is None):
                self._write_extras(acceleration, torque, planes)
            status, cost, error, errors = self._solver.run(
                options, warm, started, lambda: self._check(guess is not None, warm)
            )
            rotation, position, rotation_step, velocity, inputs = self._guess_views
            trajectory = _record(
                Trajectory,
                rotation=rotation.copy(),
                position=position.copy(),
                rotation_step=rotation_step.copy(),
                velocity=velocity.copy(),
                inputs=inputs.copy(),
            )
            equality, inequality = self._equality.copy(), self._inequality.take(self._places, 1)
        return _record(
            TrajectoryResult,
            status=status,
            iterations=len(errors) - 1,
            kkt_error=error,
            cost=cost,
            seconds=time.perf_counter() - started,
            trajectory=trajectory,
            multipliers=_record(Multipliers, equality=equality, inequality=inequality),
            kkt_errors=tuple(errors),
        )

    def _write(
        self, start: State, reference: Trajectory, guess: Trajectory | TrajectoryResult | None
    ) -> bool:
        """Copy the arguments to the back end, and say whether multipliers were among them."""
        warm = False
        if isinstance(guess, TrajectoryResult):
            warm = guess.status in SOUND
            if warm:
                self._write_multipliers(guess.multipliers)
            guess = None if guess.kkt_error == math.inf else guess.trajectory
        try:
            given = _trajectory_fields(reference) + _state_fields(start)
            if guess is None:
                copied = self._copy(*given)
            else:
                copied = self._copy_guessed(*_trajectory_fields(guess) + given)
        except AttributeError:
            copied = False
        if not copied:  # convert them, or say which is wrong
            if guess is not None:
                _fill(self._guess_slots, guess)
            _fill(self._start_slots, start)
            _fill(self._reference_slots, reference)
        if guess is None:
            interpolate(self._guess, self._reference, self._steps, self._group)
        return warm

    def _write_extras(
        self, acceleration: ArrayLike | None, torque: ArrayLike | None, planes: ArrayLike | None
    ) -> None:
        self._has_extras = True
        for key, value in (("acceleration", acceleration), ("torque", torque)):
            view = self._extras[key]
            view[:] = 0.0 if value is None else arguments.numbers(value, key, (3,), view.shape)
        view = self._extras["planes"]
        if planes is not None or view.size:
            given = () if planes is None else planes
            view[:] = arguments.numbers(given, "planes", view.shape, view.shape[1:])

    def _write_multipliers(self, multipliers: Multipliers) -> None:
        equality, key = self._equality, "guess.multipliers"
        equality[:] = arguments.numbers(multipliers.equality, f"{key}.equality", equality.shape)
        self._inequality.fill(0.0)
        shape = len(equality), len(self._places)
        if np.shape(multipliers.inequality)[1:] == shape[1:]:  # or else they are of other limits
            given = arguments.numbers(multipliers.inequality, f"{key}.inequality", shape)
            self._inequality[:, self._places] = given

    def _check(self, guessed: bool, warm: bool) -> None:
        """Raise if an argument is not finite, or not a rotation where it should be."""
        slots = self._start_slots + self._reference_slots + (self._guess_slots if guessed else [])
        for name, key, _, view in slots:
            (arguments.rotations if name.startswith("rotation") else arguments.finite)(view, key)
        if warm:
            arguments.finite(self._equality, "guess.multipliers.equality")
            arguments.finite(self._inequality, "guess.multipliers.inequality")
        for key, view in self._extras.items():
            arguments.finite(view, key)


def _record(kind: type[_Record], **fields: object) -> _Record:
    """The same as `kind(**fields)`, which for a frozen dataclass is several times slower."""
    record = object.__new__(kind)
    object.__setattr__(record, "__dict__", fields)
    return record


# A field's name, its name in messages, its shape, and where it is copied to.
_Slot = tuple[str, str, tuple[int, ...], Array]


def _slots(argument: str, views: object) -> list[_Slot]:
    return [(name, f"{argument}.{name}", view.shape, view) for name, view in vars(views).items()]


def _fill(slots: list[_Slot], record: object) -> None:
    for name, key, shape, view in slots:
        view[...] = arguments.numbers(getattr(record, name, ()), key, shape)


def _views(states: Array) -> tuple[Array, Array, Array, Array]:
    nodes = states.view(_STATE_RECORD)[:, 0]
    return nodes["rotation"], nodes["position"], nodes["rotation_step"], nodes["velocity"]
