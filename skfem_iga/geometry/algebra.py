"""Exact operations on patches: knot insertion and sums."""

from collections.abc import Sequence

import numpy as np

from skfem_iga.geometry.knots import SMOOTH, Division, KnotVector, insertion_matrix
from skfem_iga.geometry.patch import PatchNURBS, homogeneous, knot_vectors, origin, sample
from skfem_iga.support.arrays import Array


def with_breaks(patch: PatchNURBS, divisions: Sequence[Division]) -> PatchNURBS:
    """Return the same surface with a knot at every break."""
    vectors, matrices = [], []
    for vector, division in zip(knot_vectors(patch), divisions, strict=True):
        knots = np.sort(np.r_[vector.array, np.setdiff1d(division.breaks, vector.array)])
        vectors.append(KnotVector(vector.degree, tuple(knots.tolist())))
        matrices.append(insertion_matrix(vector.degree, vector.array, knots))
    net = matrices[0] @ homogeneous(patch) @ matrices[1].T
    return _from_homogeneous(vectors, net, origin(patch))


def patch_sum(first: PatchNURBS, second: PatchNURBS) -> PatchNURBS:
    """Return the patch whose points are the sums of two patches' points.

    Over a common denominator the sum is a spline of known degree and continuity, so
    interpolation in that space finds it exactly.
    """
    share_denominator = _same_weight_function(first, second)
    vectors = []
    for axis, (one, other) in enumerate(zip(*map(knot_vectors, (first, second)), strict=True)):
        if share_denominator:
            degree = max(one.degree, other.degree)
        else:
            degree = max(
                one.degree + other.degree * _weights_vary(second, axis),
                other.degree + one.degree * _weights_vary(first, axis),
            )
        vectors.append(_common_division(one, other).knot_vector(degree))
    u, v = (vector.greville for vector in vectors)
    offsets, weight = sample(first, u, v)
    other_offsets, other_weight = sample(second, u, v)
    if not share_denominator:
        weight = weight * other_weight
    values = np.concatenate([(offsets + other_offsets) * weight, weight[None]])
    net = vectors[1].interpolate(vectors[0].interpolate(values, 1), 2)
    if not any(_weights_vary(patch, axis) for patch in (first, second) for axis in (0, 1)):
        net[:3] /= weight[0, 0]
        net[3] = 1
    return _from_homogeneous(vectors, net, origin(first) + origin(second))


def _from_homogeneous(vectors: Sequence[KnotVector], net: Array, base: Array) -> PatchNURBS:
    return PatchNURBS(
        [vector.degree for vector in vectors],
        [vector.array for vector in vectors],
        net[:3] / net[3] + base[:, None, None],
        weights=net[3],
    )


def _weights_vary(patch: PatchNURBS, axis: int) -> bool:
    return bool(np.ptp(patch.weights, axis=axis).max() > 1e-14 * patch.weights.max())


def _same_weight_function(first: PatchNURBS, second: PatchNURBS) -> bool:
    u, v = (
        _common_division(one, other).knot_vector(max(one.degree, other.degree)).greville
        for one, other in zip(knot_vectors(first), knot_vectors(second), strict=True)
    )
    ratio = sample(first, u, v)[1] / sample(second, u, v)[1]
    return bool(np.ptp(ratio) <= 1e-13 * ratio.max())


def _common_division(*vectors: KnotVector) -> Division:
    continuity: dict[float, int] = {}
    for division in (vector.division for vector in vectors):
        for knot, order in zip(division.breaks[1:-1], division.continuity, strict=True):
            continuity[knot] = min(order, continuity.get(knot, SMOOTH))
    interior = sorted(continuity)
    return Division((0.0, *interior, 1.0), tuple(continuity[knot] for knot in interior))
