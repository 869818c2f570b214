"""Solves with the supernodal Cholesky factors ``L`` of eight matrices.

Work vectors are in the order of elimination. A solve reads the whole factor twice and does little
with each entry, so its speed is that of memory.
"""

from skfem_iga.ensemble.lanes import broadcast, item, load, prefetch, store
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import kernel

_AHEAD = 1024  # Entries; the processor's own prefetcher loses track at each panel.


@kernel
def forward_sweep(
    panels: tuple[Array, ...], order: Array, values: Array, rhs: Array, y: Array
) -> None:
    """Set ``y = L^-1 rhs``."""
    for i in range(len(order)):
        store(y, i, load(rhs, order[i]))
    first_column, first_row, first_value, rows = panels
    for node in range(len(first_value)):
        column, top = first_column[node], first_row[node]
        shape = column, first_column[node + 1] - column, top, first_row[node + 1] - top
        for at in range(first_value[min(node + 1, len(first_value) - 1)], first_value[node]):
            prefetch(values, at)
        _forward(values, first_value[node], shape, rows, y)


@kernel
def backward_sweep(
    panels: tuple[Array, ...], order: Array, values: Array, y: Array, solution: Array
) -> None:
    """Set ``solution = L^-T y``, overwriting ``y``."""
    first_column, first_row, first_value, rows = panels
    for node in range(len(first_value) - 1, -1, -1):
        column, top = first_column[node], first_row[node]
        shape = column, first_column[node + 1] - column, top, first_row[node + 1] - top
        _backward(values, first_value[node], shape, rows, y)
    for i in range(len(order)):
        store(solution, order[i], load(y, i))


@kernel
def round_trip(
    panels: tuple[Array, ...],
    tree: tuple[Array, ...],
    matrices: tuple[Array, ...],
    vectors: tuple[Array, ...],
) -> None:
    """Set ``solution = L^-T q`` and ``y = L^-1 M solution``, in one walk of the elimination tree.

    The way down solves backwards and multiplies. The way up solves forwards as soon as a subtree
    is done, while its panels are still in the cache.
    """
    first_column, first_row, first_value, rows = panels
    order, finishing, starts, ranks = tree
    values, mass = matrices
    q, x, solution, y = vectors
    finished = 0
    for node in range(len(first_value) - 1, -1, -1):
        column, end, top = first_column[node], first_column[node + 1], first_row[node]
        for j in range(column, end):
            store(x, j, load(q, j))
        _backward(
            values,
            first_value[node],
            (column, end - column, top, first_row[node + 1] - top),
            rows,
            x,
        )

        for j in range(end - 1, column - 1, -1):
            own, diagonal = load(x, j), starts[len(order) - j] - 1
            store(solution, order[j], own)
            total = load(mass, diagonal) * own
            for k in range(starts[len(order) - j - 1], diagonal):
                prefetch(mass, k + _AHEAD // 4)
                other, entry = item(ranks, k), load(mass, k)
                total += entry * load(x, other)
                store(y, other, load(y, other) + entry * own)
            store(y, j, total)

        while finished < len(finishing) and finishing[finished, 0] == node:
            done = finishing[finished, 1]
            column, top = first_column[done], first_row[done]
            shape = column, first_column[done + 1] - column, top, first_row[done + 1] - top
            _forward(values, first_value[done], shape, rows, y)
            finished += 1


@kernel
def _forward(values: Array, base: int, shape: tuple[int, ...], rows: Array, x: Array) -> None:
    """Solve with a panel's diagonal block, then pass its columns on, four at a time."""
    column, width, top, height = shape
    for i in range(width):
        at, entry = base + i * width, load(x, column + i)
        for k in range(i):
            entry -= load(values, at + k) * load(x, column + k)
        store(x, column + i, entry * load(values, at + i))
    for k in range(0, width - 3, 4):
        x0, x1 = load(x, column + k), load(x, column + k + 1)
        x2, x3 = load(x, column + k + 2), load(x, column + k + 3)
        for i in range(width, height):
            at, row = base + i * width + k, item(rows, top + i)
            entry = load(x, row) - load(values, at) * x0 - load(values, at + 1) * x1
            store(x, row, entry - load(values, at + 2) * x2 - load(values, at + 3) * x3)
    for k in range(width - width % 4, width):
        known = load(x, column + k)
        for i in range(width, height):
            row = item(rows, top + i)
            store(x, row, load(x, row) - load(values, base + i * width + k) * known)


@kernel
def _backward(values: Array, base: int, shape: tuple[int, ...], rows: Array, x: Array) -> None:
    """Undo the order of `_forward`, and fetch as much of the panels to come as this one has."""
    column, width, top, height = shape
    ahead = base + _AHEAD
    for k in range(0, width - 3, 4):
        s0, s1 = load(x, column + k), load(x, column + k + 1)
        s2, s3 = load(x, column + k + 2), load(x, column + k + 3)
        for i in range(width, height):
            at, known = base + i * width + k, load(x, item(rows, top + i))
            for line in range(4):
                prefetch(values, ahead + line)
            ahead += 4
            s0, s1 = s0 - load(values, at) * known, s1 - load(values, at + 1) * known
            s2, s3 = s2 - load(values, at + 2) * known, s3 - load(values, at + 3) * known
        for offset, total in enumerate((s0, s1, s2, s3)):
            store(x, column + k + offset, total)
    for k in range(width - width % 4, width):
        even, odd = load(x, column + k), broadcast(0.0)
        for i in range(width, height):
            prefetch(values, ahead)
            ahead += 1
            even, odd = (
                odd,
                even - load(values, base + i * width + k) * load(x, item(rows, top + i)),
            )
        store(x, column + k, even + odd)
    for i in range(width - 1, -1, -1):
        at = base + i * width
        known = load(x, column + i) * load(values, at + i)
        store(x, column + i, known)
        for k in range(i):
            store(x, column + k, load(x, column + k) - load(values, at + k) * known)
        for line in range(width):
            prefetch(values, ahead + i * width + line)
