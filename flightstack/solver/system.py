"""What the algorithm asks of a back end.

The problem is to minimise f(x) on a manifold subject to h(x) = 0 and g(x) + s = 0 with s ≥ 0.
A back end holds the iterate (x, y, z, s) and does all the work on vectors. The algorithm sees
only the scalars below, and takes every decision.

A constraint may have a compliance κ > 0, which makes it soft. It then reads g + s = κ w or
h = κ w, where the give w is one more variable and costs κ w² / 2; at a solution w equals the
multiplier. Soft state limits and the restoration phase both work this way.
"""

from enum import IntEnum
from typing import NamedTuple, Protocol

SLACK_FLOOR = 1e-2  # the least slack to start with, unless its multiplier is known to be large
MULTIPLIER_SPREAD = 1e10  # z is held within this factor of μ / s
MULTIPLIER_FLOOR = 0.3  # times μ / s; see `accept` for this and the next two
HALVING, EXTRAPOLATION = 0.25 * 0.75, 0.5  # ξ_s ξ_z / s z exceeds the first if each loses 25 to 75%
MULTIPLIER_SCALE = 100.0  # s_max


# These two are plain tuples, since named ones would add 3% to the time of an iteration.
# A point, to the line search: f, Σ log s, and the violation θ = ‖h‖₁ + ‖g + s‖₁.
Merit = tuple[float, float, float]
# A step, to the line search: the slope of the barrier objective, then max(0, −ξ_s / s) and
# max(0, −ξ_z / z), whose inverses are the lengths at which s and z would meet zero.
Direction = tuple[float, float, float]


class Residuals(NamedTuple):
    """The `Merit` of the iterate, and the norms of its KKT vector field."""

    cost: float
    log_slack: float
    violation: float
    infeasibility: float  # ‖h‖₁ + Σ max(g, 0) over the constraints posed as hard
    primal: float  # ‖(h, g + s)‖∞
    dual: float  # ‖Df + A_E y + A_I z‖∞
    complementarity: float  # ‖S z‖∞
    # E₀: the greatest of those three, or infinity if anything is not finite. Where the mean of |y|
    # and z exceeds s_max, `dual` is divided by their ratio; so is `complementarity`, for z alone.
    error: float


class Inertia(IntEnum):
    RIGHT = 0
    WRONG = 1
    SINGULAR = 2


class NewtonSystem(Protocol):
    def linearise(self) -> Residuals:
        """Evaluate all functions and derivatives at the iterate."""

    def factorise(self, barrier: float, primal_shift: float, dual_shift: float, /) -> int:
        """Factorise the KKT matrix with δ_w and δ_c added, and give its `Inertia`.

        The matrix does not depend on μ, but a back end may get on with the direction meanwhile.
        """

    def direction(self, barrier: float, /) -> Direction:
        """Solve for the Newton step."""

    def correction(self, barrier: float, length: float, /) -> Direction:
        """Solve again, allowing for the violation left at the trial point, `length` away."""

    def trial(self, length: float, /) -> Merit:
        """Retract x and s along the step. A slack below −g is raised to it."""

    def accept(
        self, length: float, multiplier_length: float, barrier: float, late: bool, /
    ) -> None:
        """Move to the trial point, and step y by `length` and z by `multiplier_length`.

        If `late`, a falling entry of z stops at its floor. And where s and z both about halve, as
        they do step after step at a constraint that barely binds, the next direction aims s z lower
        than μ by EXTRAPOLATION · s z.
        """

    def relent(self) -> int:
        """Make the next direction Newton's own. Says whether the last one was extrapolated."""

    def restart(self, barrier: float, relaxed: bool, /) -> None:
        """Keep x and start y, z and s afresh. If relaxed, drop f and soften the constraints."""

    def displace(self, size: float, barrier: float, /) -> None:
        """Move x by about `size`, in a direction that shares no symmetry with the problem.

        The slacks follow, and y and z stay. The KKT matrix has just been factorised.
        """

    def keep(self) -> None:
        """Remember the iterate as the one to return."""
