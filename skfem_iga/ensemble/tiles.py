"""Small dense products of shared numbers with lanes, nine sums at a time."""

from typing import Any

from skfem_iga.ensemble.lanes import broadcast, item, load
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import inlined

SIDE = 3


@inlined
def tile_sums(
    shared: Array, start: int, stride: int, lanes: Array, at: int, terms: int
) -> tuple[Any, ...]:
    """Return the sums over ``k`` of ``lanes[at + 3 k + i] shared[start + j stride + k]``.

    ``j`` runs fastest.
    """
    a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = broadcast(0.0)
    for k in range(start, start + terms):
        x0, x1, x2 = item(shared, k), item(shared, k + stride), item(shared, k + 2 * stride)
        a, b, c = load(lanes, at), load(lanes, at + 1), load(lanes, at + 2)
        a0, a1, a2 = a0 + x0 * a, a1 + x1 * a, a2 + x2 * a
        b0, b1, b2 = b0 + x0 * b, b1 + x1 * b, b2 + x2 * b
        c0, c1, c2 = c0 + x0 * c, c1 + x1 * c, c2 + x2 * c
        at += SIDE
    return a0, a1, a2, b0, b1, b2, c0, c1, c2
