"""Supernodal Cholesky factors for eight matrices of one pattern.

The factor's diagonal is stored inverted. A matrix that is not positive definite leaves NaN there.
"""

import numpy as np

from skfem_iga.ensemble.lanes import broadcast, item, lane_array, load, sqrt, store
from skfem_iga.ensemble.symbolic import Symbolic
from skfem_iga.ensemble.triangular import backward_sweep, forward_sweep, round_trip
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import kernel


class Cholesky:
    """Room for the factors of one batch, which each call of `factor` overwrites.

    ``mass`` and ``stiffness`` are the entries on ``symbolic.pattern``.
    """

    def __init__(self, symbolic: Symbolic, mass: Array, stiffness: Array) -> None:
        self._symbolic, self._panels = symbolic, tuple(symbolic.panels)
        self._mass, self._stiffness = mass, stiffness
        self._values, self._work = lane_array(symbolic.values), lane_array(len(symbolic.order))
        self._tree = symbolic.order, symbolic.finishing, symbolic.pattern.starts, symbolic.ranks

    def factor(self, inertia: float, weight: float) -> Array:
        """Factor a weighted sum of both matrices; tell in which lanes it is positive definite."""
        symbolic, check = self._symbolic, lane_array()
        _factor(
            self._panels,
            (symbolic.updates, symbolic.pattern.starts, symbolic.destinations),
            (self._mass, self._stiffness, self._values, check),
            (float(inertia), float(weight)),
            np.empty(len(self._work), dtype=np.intp),
        )
        return np.isfinite(check)

    def solve(self, rhs: Array) -> Array:
        """Return the solutions ``(N, LANES)``."""
        solution = lane_array(len(rhs))
        self.forward(rhs, self._work)
        backward_sweep(self._panels, self._symbolic.order, self._values, self._work, solution)
        return solution

    def forward(self, rhs: Array, result: Array) -> None:
        forward_sweep(self._panels, self._symbolic.order, self._values, rhs, result)

    def round_trip(self, q: Array, solution: Array, result: Array) -> None:
        matrices = self._values, self._mass
        round_trip(self._panels, self._tree, matrices, (q, self._work, solution, result))


@kernel
def _factor(
    panels: tuple[Array, ...],
    structure: tuple[Array, ...],
    numbers: tuple[Array, ...],
    weights: tuple[float, float],
    row_starts: Array,
) -> None:
    first_column, first_row, first_value, rows = panels
    updates, starts, destinations = structure
    mass, stiffness, values, check = numbers
    size, zero, update = len(row_starts), broadcast(0.0), 0
    store(check, 0, zero)
    for node in range(len(first_value)):
        column, base = first_column[node], first_value[node]
        width, height = first_column[node + 1] - column, first_row[node + 1] - first_row[node]
        for i in range(height):
            row_starts[rows[first_row[node] + i]] = base + i * width - column
        for at in range(base, base + height * width):
            store(values, at, zero)
        for k in range(starts[size - column - width], starts[size - column]):
            entry = weights[0] * load(mass, k) + weights[1] * load(stiffness, k)
            store(values, destinations[k], entry)

        while update < len(updates) and updates[update, 0] == node:
            source = updates[update, 1]
            _subtract_products(
                values,
                first_value[source],
                first_column[source + 1] - first_column[source],
                (first_row[source], first_row[source + 1], updates[update, 2], updates[update, 3]),
                rows,
                row_starts,
            )
            update += 1
        _factor_panel(values, base, width, height, check)


@kernel
def _factor_panel(values: Array, base: int, width: int, height: int, check: Array) -> None:
    """Factor the diagonal block and divide the rows below by it, four at a time."""
    blocked = width + (height - width) % 4
    for j in range(width):
        pivot_row, inverse = base + j * width, broadcast(0.0)
        for i in range(j, blocked):
            row = base + i * width
            entry = load(values, row + j)
            for k in range(j):
                entry -= load(values, row + k) * load(values, pivot_row + k)
            if i == j:
                inverse = 1.0 / sqrt(entry)
                store(check, 0, load(check, 0) + inverse)
                store(values, row + j, inverse)
            else:
                store(values, row + j, entry * inverse)
    for i in range(blocked, height, 4):
        a0, a1 = base + i * width, base + (i + 1) * width
        a2, a3 = base + (i + 2) * width, base + (i + 3) * width
        for j in range(width):
            s0, s1 = load(values, a0 + j), load(values, a1 + j)
            s2, s3 = load(values, a2 + j), load(values, a3 + j)
            for k in range(j):
                pivot = load(values, base + j * width + k)
                s0, s1 = s0 - load(values, a0 + k) * pivot, s1 - load(values, a1 + k) * pivot
                s2, s3 = s2 - load(values, a2 + k) * pivot, s3 - load(values, a3 + k) * pivot
            inverse = load(values, base + j * width + j)
            store(values, a0 + j, s0 * inverse)
            store(values, a1 + j, s1 * inverse)
            store(values, a2 + j, s2 * inverse)
            store(values, a3 + j, s3 * inverse)


@kernel
def _subtract_products(
    values: Array, base: int, width: int, span: tuple[int, ...], rows: Array, row_starts: Array
) -> None:
    """Subtract a finished panel times its own rows ``begin:end``, transposed, from a later one.

    Entry ``(r, c)`` of the later panel is at ``row_starts[r] + c``. Four rows by two columns
    are summed in registers; past an edge the last row is read again and the sum dropped.
    """
    top, bottom, begin, end = span
    zero, last = broadcast(0.0), bottom - top - 1
    for i in range(begin, last + 1, 4):
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a0, a1, a2, a3 = base + i * width, base + i1 * width, base + i2 * width, base + i3 * width
        to0, to1 = item(row_starts, item(rows, top + i)), item(row_starts, item(rows, top + i1))
        to2, to3 = item(row_starts, item(rows, top + i2)), item(row_starts, item(rows, top + i3))
        for j in range(begin, min(end, i + 4), 2):
            j1 = min(j + 1, end - 1)
            b0, b1 = base + j * width, base + j1 * width
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = zero
            for k in range(width):
                left, right = load(values, b0 + k), load(values, b1 + k)
                x0, x1 = load(values, a0 + k), load(values, a1 + k)
                x2, x3 = load(values, a2 + k), load(values, a3 + k)
                s0, s1, s2, s3 = s0 + x0 * left, s1 + x1 * left, s2 + x2 * left, s3 + x3 * left
                t0, t1, t2, t3 = t0 + x0 * right, t1 + x1 * right, t2 + x2 * right, t3 + x3 * right
            # All are read before any is written, so a repeated row or column does no harm.
            c, d = item(rows, top + j), item(rows, top + j1)
            s0, t0 = load(values, to0 + c) - s0, load(values, to0 + d) - t0
            s1, t1 = load(values, to1 + c) - s1, load(values, to1 + d) - t1
            s2, t2 = load(values, to2 + c) - s2, load(values, to2 + d) - t2
            s3, t3 = load(values, to3 + c) - s3, load(values, to3 + d) - t3
            for to, s, t in ((to0, s0, t0), (to1, s1, t1), (to2, s2, t2), (to3, s3, t3)):
                store(values, to + c, s)
                store(values, to + d, t)
