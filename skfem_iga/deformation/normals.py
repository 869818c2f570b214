"""The direction in which a surface thickens, continuous across creases."""

import numpy as np

from skfem_iga.deformation.interpolation import Interpolation
from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import format_point
from skfem_iga.support.feedback import warn

_NUDGES = 1e-9 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
_SMOOTH = 0.01  # Faces less than 11 degrees apart count as one.
_LONGEST = 4.0


def mitred_normals(basis: BasisNURBS, interpolation: Interpolation) -> Array:
    """Return ``m`` ``(3, N)`` with ``m . n = 1`` for all normals ``n`` at each Greville point.

    On a crease that is the mitre of a picture frame: each face moves by the full amount.
    """
    nodes, patch, parameters = interpolation.patch_nodes
    normals = []
    for nudge in _NUDGES:
        elements, local = basis.mesh._grid.locate(patch, (parameters + nudge[:, None]).clip(0, 1))
        normals.append(basis.mapping.surface_normals(local[..., None], elements)[..., 0].T)
    basis.mapping.forget()
    n, nodes = np.vstack(normals), np.tile(nodes, len(_NUDGES))
    products, sums = np.zeros((basis.N, 3, 3)), np.zeros((basis.N, 3))
    np.add.at(products, nodes, n[:, :, None] * n[:, None, :])
    np.add.at(sums, nodes, n)
    mitres = np.einsum("nij,nj->ni", np.linalg.pinv(products, _SMOOTH, hermitian=True), sums)
    mitres /= np.maximum(np.linalg.norm(mitres, axis=1, keepdims=True) / _LONGEST, 1)
    if (reach := (mitres[nodes] * n).sum(axis=1)).min() < 0.5:
        warn(
            f"Near x = {format_point(basis.doflocs[:, nodes[reach.argmin()]])} the normals of the "
            "faces oppose each other, so the surface moves less there than along_normal asks."
        )
    return mitres.T
