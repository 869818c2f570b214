"""The random displacements of a few batches, in one pass over the modes."""

import numpy as np

from skfem_iga.ensemble.lanes import LANES, lane_array, store
from skfem_iga.ensemble.tiles import SIDE, tile_sums
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import kernel

DISPLACED_AT_ONCE = 4 * SIDE * LANES


def displacements(modes: Array, points: Array) -> Array:
    """Return ``(batches, N, 3, LANES)`` for modes ``(N, 3, dim)`` and points ``(samples, dim)``.

    Spare lanes repeat the last sample, so they fail only if it does.
    """
    groups, dim = -(-len(points) // (SIDE * LANES)), points.shape[1]
    padded = points.take(np.arange(groups * SIDE * LANES), axis=0, mode="clip")
    parameters = lane_array(groups, dim, SIDE)
    parameters[:] = padded.reshape(groups, SIDE, LANES, dim).transpose(0, 3, 1, 2)
    result = lane_array(groups * SIDE, len(modes), 3)
    _displace(modes, parameters, result)
    return result


@kernel
def _displace(modes: Array, parameters: Array, result: Array) -> None:
    size, _, dim = modes.shape
    for node in range(size):
        for group in range(len(parameters)):
            sums = tile_sums(modes, 3 * node * dim, dim, parameters, group * dim * SIDE, dim)
            for k in range(3 * SIDE):
                store(result, 3 * ((group * SIDE + k // 3) * size + node) + k % 3, sums[k])
