"""Products of matrices and vectors, lane by lane."""

import numpy as np
from scipy.sparse import csr_array

from skfem_iga.ensemble.lanes import LANES, broadcast, lane_array, load, sqrt, store, stream
from skfem_iga.ensemble.pattern import Pattern
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import brief_kernel, kernel


def symmetric_product(pattern: Pattern, values: Array, x: Array) -> Array:
    """Multiply by the symmetric matrices whose lower triangles are ``values``."""
    result = lane_array(pattern.size)
    _symmetric_product(pattern.starts, pattern.columns, values, x, result)
    return result


def shared_product(matrix: csr_array, x: Array) -> Array:
    """Multiply all lanes by one matrix."""
    result = lane_array(matrix.shape[0])
    _shared_product(matrix.indptr, matrix.indices, matrix.data, np.ascontiguousarray(x), result)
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


def add_moments(pattern: Pattern, x: Array, sums: Array, squares: Array) -> None:
    """Add columns ``(N, batches * LANES)`` and their outer products on the pattern, by lane."""
    _add_moments(pattern.starts, pattern.columns, np.ascontiguousarray(x), sums, squares)


@kernel
def _symmetric_product(starts: Array, columns: Array, values: Array, x: Array, y: Array) -> None:
    for place in range(len(starts) - 1):
        diagonal = starts[place + 1] - 1
        row = columns[diagonal]
        own = load(x, row)
        total = load(values, diagonal) * own
        for k in range(starts[place], diagonal):
            column, entry = columns[k], load(values, k)
            total += entry * load(x, column)
            store(y, column, load(y, column) + entry * own)
        store(y, row, total)


@brief_kernel
def _dot(x: Array, y: Array, result: Array) -> None:
    even = odd = broadcast(0.0)
    for i in range(len(x)):
        even, odd = odd, even + load(x, i) * load(y, i)  # Two sums hide each other's latency.
    store(result, 0, even + odd)


@brief_kernel
def add(target: Array, coefficient: Array, x: Array) -> None:
    """Add ``coefficient * x`` to ``target``, with a number for each lane."""
    factor = load(coefficient, 0)
    for i in range(len(x)):
        store(target, i, load(target, i) + factor * load(x, i))


@brief_kernel
def lanczos_step(image: Array, q: Array, previous: Array, numbers: Array) -> None:
    """Do the step that ``heat.system.System`` describes, in two passes over the vectors."""
    _dot(q, image, numbers[2])
    scale, weight = load(numbers, 0), load(numbers, 1)
    alpha, square = load(numbers, 2) * scale * scale, broadcast(0.0)
    for i in range(len(q)):
        entry = scale * (load(image, i) - alpha * load(q, i)) - weight * load(previous, i)
        store(image, i, entry)
        square += entry * entry
    store(numbers, 2, alpha)
    store(numbers, 3, sqrt(square))


@kernel
def subtract_into(u: Array, shift: Array, columns: Array, batch: int) -> None:
    """Write ``u - shift[..., None]`` to one batch of columns ``(times, N, batches * LANES)``."""
    batches, offsets = columns.shape[2] // LANES, shift.ravel()
    for i in range(len(offsets)):
        stream(columns, i * batches + batch, load(u, i) - offsets[i])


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
def _shared_product(starts: Array, columns: Array, values: Array, x: Array, y: Array) -> None:
    for row in range(len(starts) - 1):
        total = broadcast(0.0)
        for k in range(starts[row], starts[row + 1]):
            total += values[k] * load(x, columns[k])
        store(y, row, total)


@kernel
def _add_moments(starts: Array, columns: Array, x: Array, sums: Array, squares: Array) -> None:
    batches, zero = x.shape[1] // LANES, broadcast(0.0)
    for row in range(len(starts) - 1):
        own, last, total = row * batches, starts[row + 1] - 1, zero
        for batch in range(batches):
            total += load(x, own + batch)
        store(sums, row, load(sums, row) + total)
        # Four sums at a time hide each other's latency; past the row's end they are dropped.
        for k in range(starts[row], last + 1, 4):
            c0, c1 = columns[k] * batches, columns[min(k + 1, last)] * batches
            c2, c3 = columns[min(k + 2, last)] * batches, columns[min(k + 3, last)] * batches
            s0 = s1 = s2 = s3 = zero
            for batch in range(batches):
                value = load(x, own + batch)
                s0, s1 = s0 + value * load(x, c0 + batch), s1 + value * load(x, c1 + batch)
                s2, s3 = s2 + value * load(x, c2 + batch), s3 + value * load(x, c3 + batch)
            for offset, total in enumerate((s0, s1, s2, s3)):
                if k + offset <= last:
                    store(squares, k + offset, load(squares, k + offset) + total)
