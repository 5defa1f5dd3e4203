"""A stage-wise problem on one horizon, set up once and solved many times."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.errors import FlightstackError, InputError
from flightstack.solver.interior_point import minimise
from flightstack.solver.options import SOUND, Options
from flightstack.solver.progress import Outcome
from flightstack.solver.riccati.system import RiccatiSystem
from flightstack.solver.stage_system import StageBackend, stage_system
from flightstack.solver.stagewise.fields import NamedArrays, named
from flightstack.solver.stagewise.solution import Iterate, Layout, StageSolution
from flightstack.solver.stagewise.transcription import Transcription
from flightstack.solver.stagewise.units import measured_units
from flightstack.solver.system import SLACK_FLOOR

_DEFAULTS = Options()
_SETTINGS = (
    "constants",
    "parameters",
    "lower",
    "upper",
    "compliance",
    "cost_scale",
    "row_scales",
    "input_units",
)


class StageSolver:
    """Owns one horizon's numbers and workspace. `StageProblem.solver` makes it.

    `parameters`, `lower` and `upper` hold arrays by name, with a row for each node. What is written
    to them stays for later solves. So a solver serves one thread at a time, and refuses a second.
    """

    def __init__(
        self,
        transcription: Transcription,
        steps: int,
        backend: StageBackend = "riccati",
        hold_gil: bool = False,
        rotation_parameters: tuple[str, ...] = (),
    ) -> None:
        if not isinstance(steps, int | np.integer) or steps < 1:
            raise InputError("must be a positive whole number", key="steps")
        self._arguments = transcription, steps, backend, hold_gil, rotation_parameters
        self.steps, self._declared = int(steps), transcription.declared
        self.data = data = transcription.data(self.steps)
        declared, bounded = self._declared, transcription.bounded
        self._cold = data.states.copy(), data.inputs.copy()
        self._start_columns = transcription.start_columns
        self._layout = layout = Layout(
            {name: symbol.field for name, symbol in declared.states.items()},
            {name: symbol.field for name, symbol in declared.inputs.items()},
            {name: (each.field, each.first_row) for name, each in bounded.items()},
        )
        self._given = np.concatenate(
            [np.full(state.field.size, not state.free) for state in declared.states.values()]
        )

        def views(fields: Mapping[str, Any], rows: Array) -> dict[str, Any]:
            return {name: (field, field.view(rows)) for name, field in fields.items()}

        fields = {name: it.field for name, it in declared.parameters.items()} | transcription.tables
        constants = {name: it.field for name, it in declared.constants.items()}
        numbers = views(fields, data.parameters) | views(constants, data.constants)
        self.parameters = NamedArrays("parameters", numbers, finite=True)
        self.lower, self.upper = (
            NamedArrays(
                title,
                {name: (it, it.view(rows[first:])) for name, (it, first) in layout.limits.items()},
                finite=False,
            )
            for title, rows in (("lower", data.lower), ("upper", data.upper))
        )
        self._start = views(layout.states, data.states[0])
        self._guess = views(layout.states, data.states) | views(layout.inputs, data.inputs)
        # The limits' first columns are the inputs' bounds, and the next those of the vector states.
        vectors = [it.columns for it in layout.states.values() if it.kind == "numbers"]
        self._vector_columns = np.r_[(*vectors, slice(0))]
        inputs, both = data.inputs.shape[1], (data.lower, data.upper)
        self._input_bounds = [each[1:, :inputs] for each in both]
        self._state_bounds = [each[:, inputs : inputs + len(self._vector_columns)] for each in both]
        data.rotation_columns = tuple(fields[name].first for name in rotation_parameters)
        self._system = stage_system(transcription.model, data, backend, hold_gil)
        # Overflow and NaN end in a status. A kernel raises no warning, and saves NumPy's switch.
        self._minimise = minimise if self.compiled else np.errstate(all="ignore")(minimise)
        self._iterate = Iterate(*(getattr(data, name) for name in Iterate._fields))
        self._copy_iterate = self.copier(self._iterate)
        self._copy_start: dict[tuple[str, ...], Callable[..., int]] = {}  # by the states' names
        self._has_units = self._scaled = False
        self._busy = threading.Lock()

    @property
    def compiled(self) -> bool:
        """Whether this solver runs on a compiled kernel."""
        return isinstance(self._system, RiccatiSystem)

    def columns(self, name: str) -> slice:
        """Where a constraint lies in the limits' arrays of `data`."""
        return self._layout.limits[name][0].columns

    def copier(self, views: Sequence[Array]) -> Callable[..., int]:
        """See `RiccatiSystem.copier`. Without a kernel it declines every call."""
        system = self._system
        return system.copier(views) if isinstance(system, RiccatiSystem) else lambda *_: 0

    def set_units(
        self, cost: float = 1.0, limits: ArrayLike = 1.0, inputs: ArrayLike = 1.0
    ) -> None:
        """Count in these units, in place of those that the first solve would find."""
        data = self.data
        data.input_units[:] = inputs
        data.compliance[0] *= data.cost_scale / data.row_scales**2
        data.cost_scale[:], data.row_scales[:] = 1.0 / cost, np.divide(1.0, limits)
        data.compliance[0] *= data.row_scales**2 / data.cost_scale
        self._has_units, self._scaled = True, cost != 1.0 or bool((data.row_scales != 1.0).any())

    def solve(
        self,
        start: Mapping[str, ArrayLike] | None = None,
        guess: Mapping[str, ArrayLike] | StageSolution | None = None,
        options: Options = _DEFAULTS,
    ) -> StageSolution:
        """Solve from the states in `start`; any that it leaves out start at their declared guess.

        `guess` gives states and inputs by name, as one value or one for each node; a solution
        brings its multipliers along. A solve that fails returns its status and does not raise.
        """
        started = time.perf_counter()
        if not (start is None or isinstance(start, (dict, Mapping))):
            raise InputError("must be states by name; a solution is a guess", key="start")
        if not (guess is None or isinstance(guess, (StageSolution, Mapping))):
            raise InputError("must be a solution, or states and inputs by name", key="guess")
        if not isinstance(options, Options):
            raise InputError("must be an Options", key="options")
        if not self._busy.acquire(blocking=False):
            raise FlightstackError("this solver is busy in another thread; give each its own")
        try:
            if isinstance(guess, StageSolution) and guess.kkt_error < math.inf:
                warm = self._write_warm(start or {}, guess)
            else:
                self._write_cold(start or {}, guess if isinstance(guess, Mapping) else {})
                warm = False
            status, cost, error, errors = self.run(options, warm, started, self._check)
            iterate = Iterate._make(map(np.ndarray.copy, self._iterate))
        finally:
            self._busy.release()
        iterations, seconds = len(errors) - 1, time.perf_counter() - started
        return StageSolution(
            status, iterations, error, cost, seconds, tuple(errors), iterate, self._layout
        )

    def run(
        self, options: Options, warm: bool, started: float, check: Callable[[], None]
    ) -> Outcome:
        """Solve in place on `data`. If what it holds looks wrong, `check` names the culprit."""
        data, system = self.data, self._system
        sources, targets = self._start_columns
        if sources:
            for bounds in (data.lower, data.upper):
                bounds[1, targets] = bounds[0, sources]
        if options.check_values and not system.looks_valid():
            check()
        if not self._has_units and np.isfinite(data.states).all():
            self.set_units(*measured_units(self._arguments[0].model, data))
        if self._scaled:
            self._scale_multipliers(1)
        system.load(options.initial_barrier, warm)
        outcome = self._minimise(system, options, started)
        if options.check_values and outcome.kkt_errors[0] == math.inf:  # where any NaN shows
            check()
        system.store()
        if self._scaled:
            self._scale_multipliers(-1)
            outcome = outcome._replace(cost=float(outcome.cost / data.cost_scale[0]))
        if sources:
            data.limit_multipliers[0][:, sources] = data.limit_multipliers[1][:, targets]
        return outcome

    def __reduce__(self) -> tuple[Any, ...]:
        settings = {name: getattr(self.data, name) for name in _SETTINGS}
        return StageSolver, self._arguments, (settings, self._has_units, self._scaled)

    def __setstate__(self, state: tuple[Mapping[str, Array], bool, bool]) -> None:
        settings, self._has_units, self._scaled = state
        for name, values in settings.items():
            getattr(self.data, name)[...] = values

    @np.errstate(all="ignore")
    def _scale_multipliers(self, power: int) -> None:
        """Into the back end's units, or with the power −1 out of them."""
        data = self.data
        data.dynamics_multipliers *= data.cost_scale**power
        data.limit_multipliers *= (data.cost_scale / data.row_scales) ** power

    def _write_start(self, start: Mapping[str, ArrayLike]) -> None:
        names = tuple(start)
        if len(names) < len(self._start):
            np.copyto(self.data.states[0], self._cold[0][0], where=self._given)
        if names not in self._copy_start:
            parts = [named(self._start, name, "start") for name in names]
            plain = all(field.kind != "pose" for field, _ in parts)  # a pose is stored otherwise
            self._copy_start[names] = self.copier([view for _, view in parts if plain])
        if not self._copy_start[names](*start.values()):
            for name, value in start.items():
                field, view = self._start[name]
                field.write(view, value, f"start[{name!r}]")

    def _write_warm(self, start: Mapping[str, ArrayLike], guess: StageSolution) -> bool:
        if guess.layout is not self._layout or not self._copy_iterate(*guess.iterate):
            self._write_iterate(guess.layout, guess.iterate)
        self._write_start(start)
        return guess.status in SOUND

    def _write_iterate(self, layout: Layout, iterate: Iterate) -> None:
        data, (states, inputs, dynamics, limits) = self.data, iterate
        if layout is not self._layout and layout[:2] != self._layout[:2]:
            raise InputError("is a solution with other states or inputs", key="guess")
        if len(inputs) != self.steps:
            raise InputError(f"has {len(inputs)} steps; expected {self.steps}", key="guess")
        data.states[:], data.inputs[:], data.dynamics_multipliers[:] = states, inputs, dynamics
        same_limits = layout is self._layout or layout.limits == self._layout.limits
        data.limit_multipliers[:] = limits if same_limits else 0.0

    def _write_cold(self, start: Mapping[str, ArrayLike], guess: Mapping[str, ArrayLike]) -> None:
        data = self.data
        data.states[:], data.inputs[:] = self._cold
        for name, value in guess.items():
            field, view = named(self._guess, name, "guess")
            field.write(view, value, f"guess[{name!r}]")
        self._write_start(start)
        for name in start:
            if name not in guess and not self._declared.states[name].guessed:
                view = self._guess[name][1]
                view[1:] = view[0]
        # Started inside its bounds a variable stays there, so they can guard a logarithm or a root.
        columns, (lower, upper) = self._vector_columns, self._state_bounds
        data.inputs[:] = _inside(data.inputs, *self._input_bounds)
        if np.isfinite(lower).any() or np.isfinite(upper).any():
            first = data.states[0].copy()
            data.states[:, columns] = _inside(data.states[:, columns], lower, upper)
            np.copyto(data.states[0], first, where=self._given)

    def _check(self) -> None:
        """Raise if a number is not finite, or a matrix is not a rotation where it should be."""
        for arrays in (self.parameters, self.lower, self.upper):
            arrays.check()
        for title, views in (("start", self._start), ("guess", self._guess)):
            for name, (field, view) in views.items():
                field.check(view, f"{title}[{name!r}]")
        for name, lower in self.lower.items():
            if (lower > self.upper[name]).any():
                raise InputError(f"must not be above upper[{name!r}]", key=f"lower[{name!r}]")


@np.errstate(all="ignore")
def _inside(values: Array, lower: Array, upper: Array) -> Array:
    margin = np.minimum(SLACK_FLOOR, 0.5 * (upper - lower))
    return np.minimum(np.maximum(values, lower + margin), upper - margin)
