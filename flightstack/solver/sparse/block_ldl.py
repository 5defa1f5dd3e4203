"""LDLᵀ of a block-tridiagonal matrix with LAPACK, from the last block to the first.

With one block a stage this is the Riccati recursion; with one block in all it is a dense solver.
"""

import numpy as np
from scipy.linalg import lapack

from flightstack.arrays import Array
from flightstack.solver.sparse.system import Indices

_ZERO_PIVOT = 1e-15  # after every row has been scaled to a largest entry of about 1


class BlockLdl:
    """A `Factorisation`. Row k of `blocks` lists the matrix's rows that make up block k."""

    def __init__(self, rows: Indices, columns: Indices, blocks: Indices) -> None:
        self._rows, self._columns, self._blocks = rows, columns, blocks
        count, size = blocks.shape
        block, place = np.divmod(np.argsort(blocks.ravel()), size)
        # Of the full symmetric matrix, store the diagonal blocks and those below them.
        mirrored = np.flatnonzero(rows != columns)
        sources = np.concatenate([np.arange(len(rows)), mirrored])
        i, j = np.concatenate([rows, columns[mirrored]]), np.concatenate([columns, rows[mirrored]])
        stored = block[i] >= block[j]
        i, j, self._sources = i[stored], j[stored], sources[stored]
        self._shape = (min(count, 2), count, size, size)
        where = (block[i] - block[j], block[i], place[i], place[j])
        self._targets = np.ravel_multi_index(where, self._shape)
        self._linked = np.unique(place[j][block[i] > block[j]])  # what the next block depends on

    def factorise(self, entries: Array, wary: bool) -> int | None:
        largest = np.full(self._blocks.size, np.finfo(float).tiny)
        for indices in (self._rows, self._columns):
            np.maximum.at(largest, indices, np.abs(entries))
        self._scale = largest**-0.5
        scaled = entries * self._scale[self._rows] * self._scale[self._columns]
        matrix = np.bincount(self._targets, scaled[self._sources], int(np.prod(self._shape)))
        diagonal, below = matrix.reshape(self._shape)[[0, -1]]
        couplings, linked = below[:, :, self._linked], np.ix_(self._linked, self._linked)

        self._factors: list[tuple[Array, Indices, Array]] = []
        for k in reversed(range(len(diagonal))):
            factor, pivots, _ = lapack.dsytrf(diagonal[k], lower=True)
            response = couplings[k]
            if k > 0:
                response = lapack.dsytrs(factor, pivots, couplings[k], lower=True)[0]
                diagonal[k - 1][linked] -= couplings[k].T @ response
            self._factors.append((factor, pivots, response))
        self._factors.reverse()

        # Bunch-Kaufman takes a 2×2 pivot only where it has one eigenvalue of each sign.
        single = np.concatenate([factor.diagonal()[p > 0] for factor, p, _ in self._factors])
        if not (np.abs(single) > wary * _ZERO_PIVOT).all():
            return None
        return int((single < 0.0).sum()) + (self._blocks.size - len(single)) // 2

    def solve(self, right_side: Array) -> Array:
        parts, linked = (self._scale * right_side)[self._blocks], self._linked
        for k in range(len(parts) - 1, 0, -1):
            parts[k - 1, linked] -= parts[k] @ self._factors[k][2]
        for k, (factor, pivots, response) in enumerate(self._factors):
            parts[k] = lapack.dsytrs(factor, pivots, parts[k], lower=True)[0]
            if k > 0:
                parts[k] -= response @ parts[k - 1, linked]
        solution = np.empty_like(right_side)
        solution[self._blocks] = parts
        return self._scale * solution
