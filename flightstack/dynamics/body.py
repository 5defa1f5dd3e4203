"""A rigid body, and how its inputs push it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.solver import arguments


@dataclass(frozen=True, eq=False)
class RigidBody:
    """Build one with `quadrotor` or `fully_actuated`. The world's z axis points up."""

    mass: float  # kg
    inertia: Array  # kg m², 3×3, about the centre of mass in body axes
    wrench: Array  # 6 × inputs: takes the inputs to torque (N m) and force (N) in body axes
    gravity: float  # m/s², downwards

    @classmethod
    def quadrotor(
        cls, mass: float, inertia: ArrayLike, allocation: ArrayLike, gravity: float = 9.81
    ) -> Self:
        """The inputs are four motor forces, which `allocation` takes to torque and thrust."""
        wrench = np.zeros((6, 4))
        wrench[[0, 1, 2, 5]] = arguments.finite(allocation, "allocation", (4, 4))
        return cls._checked(mass, inertia, wrench, gravity)

    @classmethod
    def fully_actuated(cls, mass: float, inertia: ArrayLike, gravity: float = 9.81) -> Self:
        """The inputs are the torque and then the force, in body axes."""
        return cls._checked(mass, inertia, np.eye(6), gravity)

    @property
    def input_count(self) -> int:
        return self.wrench.shape[1]

    @classmethod
    def _checked(cls, mass: float, inertia: ArrayLike, wrench: Array, gravity: float) -> Self:
        matrix = arguments.finite(inertia, "inertia", (3,), (3, 3))
        matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
        symmetric = np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
        if not symmetric or np.linalg.eigvalsh(matrix)[0] <= 0.0:
            raise InputError("must be symmetric and positive definite", key="inertia")
        mass = float(arguments.positive(mass, "mass", ()))
        return cls(mass, matrix, wrench, float(arguments.finite(gravity, "gravity", ())))
