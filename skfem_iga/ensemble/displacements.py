"""The random displacements of a few batches, in one pass over the modes."""

import numpy as np

from skfem_iga.ensemble.lanes import LANES, broadcast, item, lane_array, load, store
from skfem_iga.ensemble.triples import Triple, plus_scaled
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import inlined, kernel

DISPLACED_AT_ONCE = 12 * LANES


def displacements(modes: Array, points: Array) -> Array:
    """Return ``(batches, N, 3, LANES)`` for modes ``(N, 3, dim)`` and points ``(samples, dim)``.

    Spare lanes repeat the last sample, so they fail only if it does.
    """
    batches, dim = -(-len(points) // LANES), points.shape[1]
    padded = points.take(np.arange(batches * LANES), axis=0, mode="clip")
    parameters = lane_array(batches, dim)
    parameters[:] = padded.reshape(batches, LANES, dim).transpose(0, 2, 1)
    result = lane_array(batches, len(modes), 3)
    _displace(modes, parameters, result)
    return result


@kernel
def _displace(modes: Array, parameters: Array, result: Array) -> None:
    """Sum for two nodes at a time: more sums would not fit the registers of AVX2."""
    (size, _, dim), zero = modes.shape, broadcast(0.0)
    for first in range(0, size, 2):
        second = min(first + 1, size - 1)
        for batch in range(len(parameters)):
            x = y = zero, zero, zero
            for k in range(dim):
                value = load(parameters, batch * dim + k)
                x = plus_scaled(x, value, _components(modes, 3 * first * dim + k, dim))
                y = plus_scaled(y, value, _components(modes, 3 * second * dim + k, dim))
            for axis in range(3):
                store(result, 3 * (batch * size + first) + axis, x[axis])
                store(result, 3 * (batch * size + second) + axis, y[axis])


@inlined
def _components(modes: Array, at: int, dim: int) -> Triple:
    return item(modes, at), item(modes, at + dim), item(modes, at + 2 * dim)
