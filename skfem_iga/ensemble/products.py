"""Products of matrices and vectors, lane by lane."""

import numpy as np

from skfem_iga.ensemble.lanes import LANES, broadcast, lane_array, load, store
from skfem_iga.ensemble.pattern import Pattern
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import kernel


def symmetric_product(pattern: Pattern, values: Array, x: Array) -> Array:
    """Multiply by the symmetric matrices whose lower triangles are ``values``."""
    result = lane_array(pattern.size)
    _symmetric_product(pattern.starts, pattern.columns, values, x, result)
    return result


def dot(x: Array, y: Array) -> Array:
    """Return the scalar product in each lane."""
    result = np.empty(LANES)
    _dot(x, y, result)
    return result


def combine(coefficients: Array, vectors: Array) -> Array:
    """Return the sums ``(k, N, LANES)`` of vectors ``(m, N, LANES)`` times ``(k, m, LANES)``."""
    result = lane_array(len(coefficients), vectors.shape[1])
    _combine(np.ascontiguousarray(coefficients), vectors, result)
    return result


def add_outer_products(pattern: Pattern, columns: Array, sums: Array) -> None:
    """Add the pattern's entries of ``columns @ columns.T`` to ``sums``."""
    if spare := -columns.shape[1] % LANES:
        columns = np.pad(columns, ((0, 0), (0, spare)))
    _add_outer_products(pattern.starts, pattern.columns, np.ascontiguousarray(columns), sums)


@kernel
def _symmetric_product(starts: Array, columns: Array, values: Array, x: Array, y: Array) -> None:
    for row in range(len(starts) - 1):
        diagonal, own = starts[row + 1] - 1, load(x, row)
        total = load(values, diagonal) * own
        for k in range(starts[row], diagonal):
            column, entry = columns[k], load(values, k)
            total += entry * load(x, column)
            store(y, column, load(y, column) + entry * own)
        store(y, row, total)


@kernel
def _dot(x: Array, y: Array, result: Array) -> None:
    total = broadcast(0.0)
    for i in range(len(x)):
        total += load(x, i) * load(y, i)
    store(result, 0, total)


@kernel
def _combine(coefficients: Array, vectors: Array, result: Array) -> None:
    count, size = vectors.shape[0], vectors.shape[1]
    for i in range(size):
        for k in range(len(result)):
            total = broadcast(0.0)
            for m in range(count):
                total += load(coefficients, k * count + m) * load(vectors, m * size + i)
            store(result, k * size + i, total)


@kernel
def _add_outer_products(starts: Array, columns: Array, x: Array, sums: Array) -> None:
    batches, by_lane = x.shape[1] // LANES, np.empty(LANES)
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            total = broadcast(0.0)
            for batch in range(batches):
                total += load(x, row * batches + batch) * load(x, columns[k] * batches + batch)
            store(by_lane, 0, total)
            for lane in range(LANES):
                sums[k] += by_lane[lane]
