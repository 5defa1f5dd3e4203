"""What goes into a trajectory problem and what comes out, in SI units.

Node k is followed by a step of length h_k, which its `rotation_step` and `velocity` span:
R_{k+1} = R_k F_k and p_{k+1} = p_k + h_k v_k. They are means over that step, and so lead the
instantaneous rate and velocity by half of it. On the group "SE3", v_k is in body axes.
"""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.solver import Status


@dataclass(frozen=True, eq=False)
class State:
    rotation: Array  # R, 3×3, body to world
    position: Array  # p
    rotation_step: Array  # F = exp(h ω), 3×3
    velocity: Array  # v


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The fields of `State` at N + 1 nodes, and N inputs. Input k acts at node k + 1."""

    rotation: Array
    position: Array
    rotation_step: Array
    velocity: Array
    inputs: Array


@dataclass(frozen=True, eq=False)
class Weights:
    """Each is a scalar, a diagonal or a matrix W, or one of them a node (for `inputs`, a stage).

    A vector's error e costs ½ eᵀ W e. A rotation's error, by θ about the axis a in the reference's
    own axes, costs 2 (1 − cos θ) aᵀ W a. For a scalar that is w (3 − tr R_refᵀ R). A square array
    with a row for each node is read as diagonals.
    """

    rotation: ArrayLike
    position: ArrayLike
    rotation_step: ArrayLike
    velocity: ArrayLike
    inputs: ArrayLike


@dataclass(frozen=True, eq=False)
class StateLimits:
    """Limits on every node after the first. None or infinity leaves one out."""

    position_lower: ArrayLike | None = None
    position_upper: ArrayLike | None = None
    rate_max: ArrayLike | None = None  # rad/s about each body axis; one value or three
    spheres: ArrayLike | None = None  # to stay out of; each row is a centre and a radius
    # None makes the limits hard. Otherwise an excess e, in m or rad/s, costs penalty/2 · e² a node.
    penalty: float | None = None
    plane_count: int = 0  # the half-spaces that `solve` takes for each node


@dataclass(frozen=True, eq=False)
class Multipliers:
    """One row a stage."""

    equality: Array  # y, of the rotation, position, rotation step and velocity equations
    inequality: Array  # z, of the input bounds and then of the state limits


@dataclass(frozen=True, eq=False)
class TrajectoryResult:
    status: Status
    iterations: int
    kkt_error: float
    cost: float
    seconds: float  # the whole call
    trajectory: Trajectory  # the solution or, failing that, the best iterate
    multipliers: Multipliers
    kkt_errors: tuple[float, ...]  # at the guess and after each iteration

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED
