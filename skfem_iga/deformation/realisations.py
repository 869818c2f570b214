"""A basis on one realisation after another."""

import numpy as np

from skfem_iga.deformation.field import RandomDeformation
from skfem_iga.deformation.folds import fold_margins, refuse_fold
from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.fem.mapping import dual_tangents
from skfem_iga.support.arrays import Array


class Realisations:
    """Carries a basis, on the field's mesh or a finer one, to the deformed surfaces."""

    def __init__(self, field: RandomDeformation, basis: BasisNURBS) -> None:
        self._field, self._basis = field, basis
        self._dofs, table = field._functions_at(basis.mesh, basis.X)
        self._slopes, self._tangents = table[1:], field._tangents(basis, field._mean)
        self._duals = dual_tangents(self._tangents)

    def basis(self, sample: int, y: Array) -> BasisNURBS:
        field, basis, displacement = self._field, self._basis, self._field._modes @ y
        tangents = self._tangents + np.moveaxis(self._slopes @ displacement[self._dofs], -1, 0)
        refuse_fold(basis, fold_margins(self._duals, tangents), sample)
        mesh = basis.mesh._on(field._displaced(field._mean + displacement))
        return BasisNURBS(mesh, basis.elem, quadrature=basis.quadrature)
