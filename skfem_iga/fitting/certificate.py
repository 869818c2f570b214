"""A proof that polynomial patches have no fold.

On a cell, the normal ``x_u x x_v`` is a polynomial, and lies in the convex hull of its Bernstein
coefficients. If they all point to one side of a plane, the normal vanishes nowhere. A cell that
does not pass is quartered and tried again.
"""

from collections.abc import Sequence

import numpy as np

from skfem_iga.geometry.bezier import BezierElements, area_vector, square_grid, unit
from skfem_iga.geometry.grid import knot_grid
from skfem_iga.geometry.knots import bernstein
from skfem_iga.geometry.patch import PatchNURBS
from skfem_iga.support.arrays import Array

_HALVINGS = 4
_CELLS_AT_ONCE = 5000


def uncertified(patches: Sequence[PatchNURBS]) -> Array:
    """Tell for each patch whether it may fold or degenerate somewhere."""
    grid = knot_grid(patches)
    elements = BezierElements.extract(patches, grid)
    degree = 2 * max(elements.nets.shape[2:]) - 3
    t = np.linspace(0, 1, degree + 1)
    to_bernstein = np.linalg.inv(bernstein(degree, t)[0])
    halves = [to_bernstein @ bernstein(degree, (t + start) / 2)[0] for start in (0, 1)]

    doubtful = np.zeros(len(patches), dtype=bool)
    for start in range(0, grid.size, _CELLS_AT_ONCE):
        cells = np.arange(start, min(start + _CELLS_AT_ONCE, grid.size))
        values = area_vector(elements.frame(square_grid(t), cells).tangents)
        normals = to_bernstein @ values.reshape(3, -1, len(t), len(t)) @ to_bernstein.T
        for halving in range(_HALVINGS + 1):
            if halving:
                normals = np.hstack(
                    [left @ normals @ right.T for left in halves for right in halves]
                )
                cells = np.tile(cells, 4)
            axis = unit(unit(normals).sum(axis=(2, 3), keepdims=True))
            heights = (normals * axis).sum(axis=0)
            failed = heights.min(axis=(1, 2)) <= 1e-9 * np.abs(normals).max(axis=(0, 2, 3))
            normals, cells = normals[:, failed], cells[failed]
        doubtful[grid.patch[cells]] = True
    return doubtful
