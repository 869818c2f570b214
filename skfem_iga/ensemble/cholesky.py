"""Cholesky factors for eight matrices of one pattern, in the panels of ``symbolic``.

The factor's diagonal is stored inverted. A matrix that is not positive definite leaves NaN there.
"""

from typing import Any

import numpy as np

from skfem_iga.ensemble.lanes import broadcast, item, lane_array, load, sqrt, store
from skfem_iga.ensemble.quads import divided, load_block, load_quad, minus_products, store_quad
from skfem_iga.ensemble.recurrence import lanczos_steps
from skfem_iga.ensemble.symbolic import BLOCK, TOGETHER, WIDTH, Symbolic
from skfem_iga.ensemble.triangular import backward_sweep, forward_sweep
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import inlined, kernel


class Cholesky:
    """Room for the factors of one batch, which each call of `factor` overwrites.

    ``mass`` and ``stiffness`` are the entries on ``symbolic.pattern``.
    """

    def __init__(self, symbolic: Symbolic, mass: Array, stiffness: Array) -> None:
        self._symbolic, self._panels = symbolic, tuple(symbolic.panels)
        self._mass, self._stiffness = mass, stiffness
        self._values = lane_array(symbolic.panels.size + WIDTH)
        self._values[-WIDTH:] = 0
        self._work = lane_array(len(symbolic.order))
        self._row_starts = np.empty((TOGETHER, len(symbolic.order)), dtype=np.intp)
        self._tree = symbolic.order, symbolic.finishing, symbolic.pattern.starts, symbolic.ranks

    def factor(self, inertia: float, weight: float) -> Array:
        """Factor a weighted sum of both matrices; tell in which lanes it is positive definite."""
        symbolic, check = self._symbolic, lane_array()
        _factor(
            self._panels,
            (symbolic.updates, symbolic.pattern.starts, symbolic.destinations),
            (self._mass, self._stiffness, self._values, check),
            (float(inertia), float(weight)),
            self._row_starts,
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

    def lanczos_steps(self, recurrence: tuple[Array, ...], first: int, last: int) -> None:
        factor = self._panels, self._tree, (self._values, self._mass)
        lanczos_steps(factor, tuple(recurrence), self._work, first, last)


@kernel
def _factor(
    panels: tuple[Array, ...],
    structure: tuple[Array, ...],
    numbers: tuple[Array, ...],
    weights: tuple[float, float],
    row_starts: Array,
) -> None:
    """Fill a few panels, subtract the earlier ones from them, and finish each before its use."""
    first_column, first_row, first_value, rows = panels
    updates, starts, destinations = structure
    mass, stiffness, values, check = numbers
    size, count, update, inverses = row_starts.shape[1], len(first_value), 0, broadcast(0.0)
    for first in range(0, count, TOGETHER):
        end, finished = min(first + TOGETHER, count), first
        for panel in range(first, end):
            _clear(panels, panel, values, row_starts[panel - first])
        for k in range(starts[size - first_column[end]], starts[size - first_column[first]]):
            entry = weights[0] * load(mass, k) + weights[1] * load(stiffness, k)
            store(values, item(destinations, k), entry)

        while finished < end:
            target, source, begin, bits = _numbers(updates, 4 * update)
            if target >= end or source >= finished:
                height = first_row[finished + 1] - first_row[finished]
                inverses += _finish(values, first_value[finished], height)
                finished += 1
                continue
            at = first_value[source] + BLOCK + WIDTH * (begin - first_row[source])
            span = begin, first_row[source + 1], (target - first) * size
            _subtract_products(values, at, bits, span, rows, row_starts)
            update += 1
    store(check, 0, inverses)


@inlined
def _numbers(array: Array, at: int) -> tuple[int, int, int, int]:
    return item(array, at), item(array, at + 1), item(array, at + 2), item(array, at + 3)


@inlined
def _clear(panels: tuple[Array, ...], panel: int, values: Array, row_starts: Array) -> None:
    """Set a panel to zero, its spare columns to the identity's, and note where its rows start."""
    first_column, first_row, first_value, rows = panels
    base, column, top = first_value[panel], first_column[panel], first_row[panel]
    width, height = first_column[panel + 1] - column, first_row[panel + 1] - top
    for at in range(base, base + BLOCK + WIDTH * height):
        store(values, at, broadcast(0.0))
    for j in range(WIDTH):
        if j < width:
            row_starts[column + j] = base + WIDTH * j
        else:
            store(values, base + (WIDTH + 1) * j, broadcast(1.0))
    for i in range(height):
        row_starts[rows[top + i]] = base + BLOCK + WIDTH * i


@inlined
def _finish(values: Array, base: int, height: int) -> Any:
    """Factor the diagonal block, divide the rows below by it, and return its inverse's trace."""
    trace = broadcast(0.0)
    for j in range(WIDTH):
        pivot_row, inverse = base + j * WIDTH, broadcast(0.0)
        for i in range(j, WIDTH):
            row = base + i * WIDTH
            entry = load(values, row + j)
            for k in range(j):
                entry -= load(values, row + k) * load(values, pivot_row + k)
            if i == j:
                inverse = 1.0 / sqrt(entry)
                trace += inverse
            store(values, row + j, inverse if i == j else entry * inverse)
    block = load_block(values, base)
    for at in range(base + BLOCK, base + BLOCK + WIDTH * height, WIDTH):
        store_quad(values, at, divided(load_quad(values, at), block))
    return trace


@inlined
def _subtract_products(
    values: Array, at: int, bits: int, span: tuple[int, ...], rows: Array, row_starts: Array
) -> None:
    """Subtract a panel's rows from ``at`` on, times the first few transposed, from a later one."""
    begin, end, offset = span
    zeros, second = len(values) - WIDTH, at + WIDTH * (bits & 1)
    third = second + WIDTH * (bits >> 1 & 1)
    fourth = third + WIDTH * (bits >> 2 & 1)
    a = load_quad(values, at if bits & 1 else zeros)
    b = load_quad(values, second if bits & 2 else zeros)
    c = load_quad(values, third if bits & 4 else zeros)
    d = load_quad(values, fourth if bits & 8 else zeros)
    for i in range(begin, end):
        to, row = item(row_starts, offset + item(rows, i)), load_quad(values, at)
        store(values, to, minus_products(load(values, to), row, a))
        store(values, to + 1, minus_products(load(values, to + 1), row, b))
        store(values, to + 2, minus_products(load(values, to + 2), row, c))
        store(values, to + 3, minus_products(load(values, to + 3), row, d))
        at += WIDTH
