"""Checks `Weights`, and brings them to one matrix a node."""

import numpy as np

from flightstack.arrays import Array
from flightstack.dynamics.records import Weights
from flightstack.errors import InputError
from flightstack.solver import arguments

_ROUNDING = 1e-9  # of a matrix's largest entry


def weight_matrices(weights: Weights, nodes: int, inputs: int) -> dict[str, Array]:
    return {
        name: _matrices(weights, name, *((nodes - 1, inputs) if name == "inputs" else (nodes, 3)))
        for name in vars(weights)
    }


def are_diagonal(matrices: Array) -> bool:
    return np.count_nonzero(matrices) == np.count_nonzero(matrices.diagonal(axis1=1, axis2=2))


def greatest_weight(matrices: dict[str, Array], steps: Array) -> float:
    """The cost's gradient at an error of 1 in m, rad, m/s or rad/s. An input may have any unit."""
    on_rates = matrices["rotation_step"] * steps[:, None, None] ** 2
    others = [matrices[name].max() for name in ("rotation", "position", "velocity")]
    return float(max(on_rates.max(), *others) or matrices["inputs"].max())


def _matrices(weights: Weights, name: str, rows: int, size: int) -> Array:
    key, diagonals = f"weights.{name}", ((), (size,), (rows, size), (rows, 1))
    weight = arguments.finite(
        getattr(weights, name), key, *diagonals, (size, size), (rows, size, size)
    )
    if weight.shape in diagonals:
        if (weight < 0.0).any():
            raise InputError("must not be negative", key=key)
        return np.broadcast_to(weight, (rows, size))[:, :, None] * np.eye(size)
    slack = _ROUNDING * np.abs(weight).max()
    if np.abs(weight - weight.mT).max() > slack or np.linalg.eigvalsh(weight).min() < -slack:
        raise InputError("must be symmetric and positive semidefinite", key=key)
    return np.broadcast_to(weight, (rows, size, size))
