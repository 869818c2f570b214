"""Supernodal Cholesky factors and solves for eight matrices of one pattern.

The factor's diagonal is stored inverted. A matrix that is not positive definite leaves NaN there.
"""

import numpy as np

from skfem_iga.ensemble.lanes import broadcast, lane_array, load, sqrt, store
from skfem_iga.ensemble.symbolic import Symbolic
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import kernel


class Cholesky:
    """Room for the factors of one batch, which each call of `factor` overwrites."""

    def __init__(self, symbolic: Symbolic) -> None:
        self._symbolic, self._panels = symbolic, tuple(symbolic.panels)
        self._values, self._work = lane_array(symbolic.values), lane_array(len(symbolic.order))

    def factor(self, mass: Array, stiffness: Array, weights: tuple[float, float]) -> Array:
        """Factor a weighted sum of both matrices; tell in which lanes it is positive definite."""
        self._values.fill(0)
        _scatter(self._symbolic.destinations, mass, stiffness, weights, self._values)
        row_starts, check = np.empty(len(self._work), dtype=np.intp), lane_array()
        _factor(self._panels, self._symbolic.updates, self._values, row_starts, check)
        return np.isfinite(check)

    def solve(self, rhs: Array) -> Array:
        """Return the solutions ``(N, LANES)``."""
        solution = lane_array(len(rhs))
        _solve(self._panels, self._symbolic.order, self._values, rhs, self._work, solution)
        return solution


@kernel
def _scatter(
    destinations: Array, mass: Array, stiffness: Array, weights: tuple[float, float], values: Array
) -> None:
    for k in range(len(destinations)):
        store(values, destinations[k], weights[0] * load(mass, k) + weights[1] * load(stiffness, k))


@kernel
def _factor(
    panels: tuple[Array, ...], updates: Array, values: Array, row_starts: Array, check: Array
) -> None:
    first_column, first_row, first_value, rows = panels
    diagonal_sum, update = broadcast(0.0), 0
    for node in range(len(first_column) - 1):
        column, base = first_column[node], first_value[node]
        width, height = first_column[node + 1] - column, first_row[node + 1] - first_row[node]
        for i in range(height):
            row_starts[rows[first_row[node] + i]] = base + i * width - column

        while update < len(updates) and updates[update, 0] == node:
            source = updates[update, 1]
            _subtract_products(
                values,
                first_value[source],
                first_column[source + 1] - first_column[source],
                rows[first_row[source] : first_row[source + 1]],
                updates[update, 2],
                updates[update, 3],
                row_starts,
            )
            update += 1

        for j in range(width):
            pivot_row = base + j * width
            inverse = broadcast(0.0)
            for i in range(j, height):
                row = base + i * width
                entry = load(values, row + j)
                for k in range(j):
                    entry -= load(values, row + k) * load(values, pivot_row + k)
                if i == j:
                    inverse = 1.0 / sqrt(entry)
                    diagonal_sum += inverse
                    store(values, row + j, inverse)
                else:
                    store(values, row + j, entry * inverse)
    store(check, 0, diagonal_sum)


@kernel
def _subtract_products(
    values: Array, base: int, width: int, rows: Array, begin: int, end: int, row_starts: Array
) -> None:
    """Subtract a finished panel times its own rows ``begin:end``, transposed, from a later one.

    Entry ``(r, c)`` of the later panel is at ``row_starts[r] + c``. Four rows by two columns
    are summed in registers; past an edge the last row is read again and the sum dropped.
    """
    zero, last = broadcast(0.0), len(rows) - 1
    for i in range(begin, last + 1, 4):
        a0, a1 = base + i * width, base + min(i + 1, last) * width
        a2, a3 = base + min(i + 2, last) * width, base + min(i + 3, last) * width
        for j in range(begin, min(end, i + 4), 2):
            b0, b1 = base + j * width, base + min(j + 1, last) * width
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = zero
            for k in range(width):
                left, right = load(values, b0 + k), load(values, b1 + k)
                x0, x1 = load(values, a0 + k), load(values, a1 + k)
                x2, x3 = load(values, a2 + k), load(values, a3 + k)
                s0, s1, s2, s3 = s0 + x0 * left, s1 + x1 * left, s2 + x2 * left, s3 + x3 * left
                t0, t1, t2, t3 = t0 + x0 * right, t1 + x1 * right, t2 + x2 * right, t3 + x3 * right
            for r, (s, t) in enumerate(((s0, t0), (s1, t1), (s2, t2), (s3, t3))):
                if i + r <= last:
                    start = row_starts[rows[i + r]]
                    store(values, start + rows[j], load(values, start + rows[j]) - s)
                    if j + 1 < end:
                        store(values, start + rows[j + 1], load(values, start + rows[j + 1]) - t)


@kernel
def _solve(
    panels: tuple[Array, ...], order: Array, values: Array, rhs: Array, x: Array, solution: Array
) -> None:
    first_column, first_row, first_value, rows = panels
    for i in range(len(order)):
        store(x, i, load(rhs, order[i]))

    for node in range(len(first_column) - 1):
        column, top = first_column[node], first_row[node]
        width = first_column[node + 1] - column
        for i in range(first_row[node + 1] - top):
            row, at = rows[top + i], first_value[node] + i * width
            entry = load(x, row)
            for k in range(min(i, width)):
                entry -= load(values, at + k) * load(x, column + k)
            store(x, row, entry * load(values, at + i) if i < width else entry)

    for node in range(len(first_column) - 2, -1, -1):
        column, top = first_column[node], first_row[node]
        width = first_column[node + 1] - column
        for i in range(first_row[node + 1] - top - 1, -1, -1):
            row, at = rows[top + i], first_value[node] + i * width
            entry = load(x, row)
            if i < width:
                entry *= load(values, at + i)
                store(x, row, entry)
            for k in range(min(i, width) - 1, -1, -1):
                store(x, column + k, load(x, column + k) - load(values, at + k) * entry)

    for i in range(len(order)):
        store(solution, order[i], load(x, i))
