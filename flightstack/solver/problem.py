"""The paper's general problem: any cost and constraints, on products of SO(3), SE(3) and Rⁿ."""

import math
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.lie.symbolic import Expression
from flightstack.solver import arguments, pickling
from flightstack.solver.options import SOUND, Options, Status
from flightstack.solver.sparse.bounded_functions import BoundedFunctions
from flightstack.solver.sparse.problem_functions import ProblemFunctions
from flightstack.solver.sparse.scaled_solve import solve_scaled
from flightstack.solver.sparse.system import Factorisation, Structure
from flightstack.solver.variables import Pose, Rotation, Variable, Vector

Backend = Literal["auto", "dense", "mumps"]

_DEFAULTS = Options()
_DENSE_UP_TO = 200  # rows of the KKT matrix; below this MUMPS is no faster


@dataclass(frozen=True, eq=False)
class Solution:
    """`solution[name]` is a variable's value: the optimum or, failing that, the best iterate."""

    status: Status
    iterations: int
    kkt_error: float
    cost: float
    seconds: float
    values: Mapping[str, Array]
    equality_multipliers: Array  # y, in the order of the calls to `subject_to`
    inequality_multipliers: Array  # z, likewise
    kkt_errors: tuple[float, ...]  # at the guess and after each iteration
    # Of each vector: positive where its upper bound holds it back, negative where its lower does.
    bound_multipliers: Mapping[str, Array] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def __getitem__(self, name: str) -> Array:
        return self.values[name]


class Problem:
    """Declare variables, write CasADi expressions in them, and solve.

    Derivatives are taken on the manifold, at the first solve after any change. Threads that share
    a problem may solve it at once, and take turns.
    """

    def __init__(self) -> None:
        self._variables: dict[str, Variable] = {}
        self._parameters: dict[str, tuple[Expression, Array]] = {}
        self._cost = ca.SX(0.0)
        self._equalities: list[Expression] = []
        self._inequalities: list[Expression] = []
        self._functions: ProblemFunctions | None = None
        self._solving = threading.Lock()

    def rotation(self, name: str, guess: ArrayLike | None = None) -> Expression:
        """A variable in SO(3), as a 3×3 matrix. It starts at the identity unless told."""
        return self._declare(Rotation(name, guess))

    def pose(self, name: str, guess: ArrayLike | None = None) -> Expression:
        """A variable in SE(3), as a 4×4 homogeneous matrix."""
        return self._declare(Pose(name, guess))

    def vector(
        self,
        name: str,
        size: int,
        guess: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> Expression:
        """A variable in Rⁿ, as a column. It starts at zero unless told, moved inside its bounds.

        Equal bounds fix an entry.
        """
        return self._declare(Vector(name, size, guess, lower, upper))

    def parameter(self, name: str, value: ArrayLike) -> Expression:
        """A number, vector or matrix that `solve` can change without deriving anything again."""
        self._claim(name)
        array = arguments.not_nan(value, name)
        if array.ndim > 2:
            raise InputError("must be a number, a vector or a matrix", key=name)
        self._parameters[name] = ca.SX.sym(name, *array.shape), array
        return self._parameters[name][0]

    def minimise(self, cost: Expression) -> None:
        """Set the cost, a scalar. Without one, the solver looks for a feasible point."""
        cost = self._expression(cost, "cost")
        if not cost.is_scalar():
            raise InputError(f"has shape {cost.shape}; expected a scalar", key="cost")
        self._cost, self._functions = cost, None

    def subject_to(self, constraint: Expression) -> None:
        """Require `a == b`, `a <= b` or `a >= b`, entry by entry. An infinite limit is none."""
        equalities, inequalities = [], []
        for entry in self._expression(constraint, "constraint").elements():
            if entry.is_op(ca.OP_EQ):
                equalities.append(entry.dep(0) - entry.dep(1))
            elif entry.is_op(ca.OP_LE) or entry.is_op(ca.OP_LT):
                left, right = entry.dep(0), entry.dep(1)
                if any(side.is_op(op) for side in (left, right) for op in (ca.OP_LE, ca.OP_LT)):
                    raise InputError("must be one comparison, not a chain", key="constraint")
                if float(left) == math.inf or float(right) == -math.inf:  # NaN unless constant
                    raise InputError("can never hold", key="constraint")
                inequalities.append(left - right)
            elif entry.is_zero():
                raise InputError("can never hold", key="constraint")
            elif not entry.is_one():  # CasADi folds what always holds, such as x² ≥ 0, to 1
                raise InputError("must be a comparison with ==, <= or >=", key="constraint")
        self._equalities += equalities
        self._inequalities += inequalities
        self._functions = None

    @np.errstate(all="ignore")  # overflow and NaN end in a status
    def solve(
        self,
        options: Options = _DEFAULTS,
        *,
        guess: Mapping[str, ArrayLike] | Solution | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        backend: Backend = "auto",
    ) -> Solution:
        """`guess` and `parameters` override, by name, the values given at declaration.

        A solution as the guess brings its multipliers along. "auto" takes MUMPS for a large problem
        if it is installed. A solve that fails returns its status and does not raise.
        """
        started = time.perf_counter()
        if backend not in get_args(Backend):
            raise InputError(f"must be one of {', '.join(get_args(Backend))}", key="backend")
        multipliers = None
        if isinstance(guess, Solution):
            multipliers = self._multipliers(guess) if guess.status in SOUND else None
            guess = guess.values if guess.kkt_error < math.inf else None
        point, values = self._start(guess or {}), self._parameter_values(parameters or {})
        vectors = self._vectors()
        lower = np.concatenate([[], *(vector.lower for vector in vectors)])
        upper = np.concatenate([[], *(vector.upper for vector in vectors)])
        with self._solving:
            if self._functions is None:
                self._functions = ProblemFunctions(
                    list(self._variables.values()),
                    self._parameter_symbols(),
                    self._cost,
                    self._equalities,
                    self._inequalities,
                )
            self._functions.parameters = values
            posed = BoundedFunctions(self._functions, lower, upper, point)
            factorisation = _factorisation(posed.structure, backend)
            outcome, point, multipliers = solve_scaled(
                posed, factorisation, point, multipliers, options, started
            )

        variables = self._variables.values()
        parts = _split(point, [variable.manifold.size for variable in variables])
        y, z, bounds = _split(multipliers, [len(self._equalities), len(self._inequalities), 0])
        bound_parts = _split(bounds, [vector.manifold.size for vector in vectors])
        return Solution(
            status=outcome.status,
            iterations=len(outcome.kkt_errors) - 1,
            kkt_error=outcome.kkt_error,
            cost=outcome.cost,
            seconds=time.perf_counter() - started,
            values={v.name: v.value(part) for v, part in zip(variables, parts, strict=True)},
            equality_multipliers=y,
            inequality_multipliers=z,
            kkt_errors=tuple(outcome.kkt_errors),
            bound_multipliers={v.name: part for v, part in zip(vectors, bound_parts, strict=False)},
        )

    def __getstate__(self) -> tuple[bytes, str]:
        """The derivatives are left out, and taken again at the copy's first solve."""
        return pickling.dumps(vars(self) | {"_functions": None, "_solving": None})

    def __setstate__(self, state: tuple[bytes, str]) -> None:
        vars(self).update(pickling.loads(state), _solving=threading.Lock())

    def _vectors(self) -> list[Vector]:
        return [variable for variable in self._variables.values() if isinstance(variable, Vector)]

    def _multipliers(self, guess: Solution) -> Array:
        """Those of the constraints and then of the bounds; zero for any that were added since."""
        parts = [
            ("equality_multipliers", guess.equality_multipliers, len(self._equalities)),
            ("inequality_multipliers", guess.inequality_multipliers, len(self._inequalities)),
        ]
        for vector in self._vectors():
            given = guess.bound_multipliers.get(vector.name, np.zeros(0))
            parts.append((f"bound_multipliers[{vector.name!r}]", given, vector.manifold.size))
        padded = []
        for key, given, size in parts:
            given = arguments.finite(given, f"guess.{key}").ravel()
            if len(given) > size:
                raise InputError(f"has {len(given)} entries; expected {size}", key=f"guess.{key}")
            padded.append(np.pad(given, (0, size - len(given))))
        return np.concatenate(padded)

    def _claim(self, name: str) -> None:
        if name in self._variables or name in self._parameters:
            raise InputError(f"{name!r} is declared already", key="name")
        self._functions = None

    def _declare(self, variable: Variable) -> Expression:
        self._claim(variable.name)
        self._variables[variable.name] = variable
        return variable.expression

    def _expression(self, value: Expression, key: str) -> Expression:
        try:
            return ca.densify(ca.SX(value))
        except (NotImplementedError, RuntimeError, TypeError):
            raise InputError("must be a CasADi SX expression", key=key) from None

    def _start(self, guess: Mapping[str, ArrayLike]) -> Array:
        if not self._variables:
            raise InputError("the problem has no variables")
        _refuse_unknown(guess, self._variables, "guess")
        return np.concatenate(
            [
                variable.point(guess[name], f"guess[{name!r}]") if name in guess else variable.start
                for name, variable in self._variables.items()
            ]
        )

    def _parameter_symbols(self) -> Expression:
        return ca.vertcat(ca.SX(0, 1), *(ca.vec(symbol) for symbol, _ in self._parameters.values()))

    def _parameter_values(self, given: Mapping[str, ArrayLike]) -> Array:
        _refuse_unknown(given, self._parameters, "parameters")
        arrays = [
            arguments.not_nan(given.get(name, default), f"parameters[{name!r}]", default.shape)
            for name, (_, default) in self._parameters.items()
        ]
        return np.concatenate([[], *(array.ravel(order="F") for array in arrays)])


def _split(array: Array, sizes: Sequence[int]) -> list[Array]:
    """The last part takes what is left."""
    return np.split(array, np.cumsum(sizes[:-1], dtype=int))


def _refuse_unknown(given: Mapping[str, object], known: Mapping[str, object], key: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{name!r} is not declared", key=key)


def _factorisation(structure: Structure, backend: Backend) -> Factorisation:
    # These two import SciPy, which `import flightstack.solver` does without.
    from flightstack.solver.sparse.block_ldl import BlockLdl
    from flightstack.solver.sparse.mumps_ldl import MumpsLdl, mumps_installed

    size = structure.dimension + len(structure.compliance)
    if backend == "mumps" or (backend == "auto" and size > _DENSE_UP_TO and mumps_installed()):
        return MumpsLdl(*structure.kkt_pattern())
    return BlockLdl(*structure.kkt_pattern(), np.arange(size)[None])
