"""Area and distortion of patches, sampled at Gauss points."""

from collections.abc import Sequence

import numpy as np

from skfem_iga.geometry.bezier import BezierElements, area_vector, gauss_rule, unit
from skfem_iga.geometry.grid import knot_grid
from skfem_iga.geometry.patch import PatchNURBS
from skfem_iga.support.arrays import Array

_LEAST_CELLS = 400
_REVERSED = -0.99  # The cosine between the normals on the two sides of a fold.


def measure(patches: Sequence[PatchNURBS], gauss_points: int) -> tuple[float, Array]:
    """Return the area, and each patch's least scaled Jacobian.

    The scaled Jacobian is the sine of the angle between the parameter lines. It counts as
    negative on a patch whose normal reverses from one point to the next, which is a fold.
    """
    grid = knot_grid(patches)
    grid = grid.split(int(np.ceil(np.sqrt(_LEAST_CELLS / grid.size))))
    points, weights = gauss_rule(gauss_points)
    elements = BezierElements.extract(patches, grid)
    area, least = 0.0, np.empty(len(patches))
    for patch, (rows, columns) in enumerate(grid.shapes):
        tangents = elements.frame(points, grid.elements_of(patch).ravel()).tangents
        area += (np.linalg.norm(area_vector(tangents), axis=0) * weights).sum()
        normals = area_vector(unit(tangents)).reshape(3, rows, columns, gauss_points, -1)
        least[patch] = np.linalg.norm(normals, axis=0).min()
        n = unit(normals).swapaxes(2, 3).reshape(3, rows * gauss_points, -1)
        cosines = ((n[:, 1:] * n[:, :-1]).sum(axis=0), (n[..., 1:] * n[..., :-1]).sum(axis=0))
        if min(cosine.min() for cosine in cosines) < _REVERSED:
            least[patch] *= -1
    return float(area), least


def folded_patches(patches: Sequence[PatchNURBS]) -> list[int]:
    """Return the patches that fold over themselves."""
    return np.flatnonzero(measure(patches, gauss_points=3)[1] < 0).tolist()
