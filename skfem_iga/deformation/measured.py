"""The differences between measured shapes and the reference surface."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from skfem_iga.deformation.interpolation import Interpolation
from skfem_iga.fem.mesh import MeshNURBS
from skfem_iga.support.arrays import Array
from skfem_iga.support.feedback import progress_bar

_GAP = 1e-4  # Of the size: more than files round.


def shape_displacements(reference: MeshNURBS, interpolation: Interpolation, shapes: Any) -> Array:
    """Return ``(shapes, 3, points)``: each shape less the reference, at equal parameters."""
    if isinstance(shapes, str) or not isinstance(shapes, Iterable):
        raise TypeError("shapes must be a list of MeshNURBS objects or of geometry files.")
    if len(shapes := list(shapes)) < 2:
        raise ValueError(f"shapes must hold two or more surfaces, not {len(shapes)}.")
    nodes, patch, parameters = interpolation.patch_nodes
    check_patch, check_parameters = interpolation.check_places
    places = np.r_[patch, check_patch], np.hstack([parameters, check_parameters])
    rows = np.r_[nodes, nodes.max() + 1 + np.arange(len(check_patch))]
    own = _points(reference, *places)
    displacements = np.empty((len(shapes), *interpolation.x.shape))
    with progress_bar("Reading shapes", len(shapes), "shapes") as bar:
        for k, shape in enumerate(shapes):
            name, mesh = _as_mesh(k, shape, len(reference.patches))
            moves = _points(mesh, *places) - own
            displacements[k][:, rows] = moves
            gaps = np.linalg.norm(displacements[k][:, rows] - moves, axis=0)
            if gaps.max() > _GAP * reference._surface.size:
                raise ValueError(
                    f"{name} has another layout than the reference: its patch "
                    f"{places[0][gaps.argmax()]} does not meet the same neighbours in the same "
                    "way. Give all shapes' patches one order and orientation."
                )
            bar.update()
    return displacements


def _as_mesh(index: int, shape: Any, patches: int) -> tuple[str, MeshNURBS]:
    name = f"shapes[{index}]"
    if isinstance(shape, str | os.PathLike):
        name, shape = f"{name} ({shape})", MeshNURBS.load(shape)
    if not isinstance(shape, MeshNURBS):
        raise TypeError(f"{name} must be a MeshNURBS or a file, not a {type(shape).__name__}.")
    if len(shape.patches) != patches:
        raise ValueError(
            f"{name} has {len(shape.patches)} patches, but the reference has {patches}. All shapes "
            "must share one patch layout."
        )
    return name, shape


def _points(mesh: MeshNURBS, patch: Array, parameters: Array) -> Array:
    elements, local = mesh._grid.locate(patch, parameters)
    return mesh._bezier.frame(local[..., None], elements).x[..., 0]
