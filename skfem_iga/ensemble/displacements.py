"""The random displacements of a few batches, in one pass over the modes."""

import numpy as np

from skfem_iga.ensemble.lanes import LANES, broadcast, item, lane_array, store
from skfem_iga.ensemble.triples import load_triple, plus_scaled
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import kernel

DISPLACED_AT_ONCE = 12 * LANES


def displacements(modes: Array, points: Array) -> Array:
    """Return ``(batches, N, 3, LANES)`` for modes ``(N, 3, dim)`` and points ``(samples, dim)``.

    Spare lanes repeat the last sample, so they fail only if it does.
    """
    triples, dim = -(-len(points) // (3 * LANES)), points.shape[1]
    padded = points.take(np.arange(triples * 3 * LANES), axis=0, mode="clip")
    parameters = lane_array(triples, dim, 3)
    parameters[:] = padded.reshape(triples, 3, LANES, dim).transpose(0, 3, 1, 2)
    result = lane_array(3 * triples, len(modes), 3)
    _displace(modes, parameters, result)
    return result


@kernel
def _displace(modes: Array, parameters: Array, result: Array) -> None:
    """Sum the three components for three batches at a time."""
    (size, _, dim), zero = modes.shape, broadcast(0.0)
    for node in range(size):
        for triple in range(len(parameters)):
            x = y = z = zero, zero, zero
            for k in range(dim):
                at, values = 3 * node * dim + k, load_triple(parameters, 3 * (triple * dim + k))
                x = plus_scaled(x, item(modes, at), values)
                y = plus_scaled(y, item(modes, at + dim), values)
                z = plus_scaled(z, item(modes, at + 2 * dim), values)
            for batch in range(3):
                at = 3 * ((3 * triple + batch) * size + node)
                store(result, at, x[batch])
                store(result, at + 1, y[batch])
                store(result, at + 2, z[batch])
