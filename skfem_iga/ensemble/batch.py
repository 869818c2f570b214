"""The discrete heat equation on eight surfaces."""

from collections.abc import Callable
from functools import partial

import numpy as np

from skfem_iga.ensemble.assembly import Assembler
from skfem_iga.ensemble.cholesky import Cholesky
from skfem_iga.ensemble.lanes import lane_array
from skfem_iga.ensemble.products import combine, dot, symmetric_product
from skfem_iga.ensemble.symbolic import Symbolic
from skfem_iga.support.arrays import Array


class BatchSystem:
    """A ``heat.system.System`` whose storage one batch after another reuses."""

    dot = staticmethod(dot)
    combine = staticmethod(combine)

    def __init__(self, assembler: Assembler, symbolic: Symbolic, components: Array) -> None:
        self._assembler, self._pattern = assembler, assembler.pattern
        self._cholesky = Cholesky(symbolic)
        self.mass_values, self.stiffness_values = lane_array(2, len(self._pattern.columns))
        self.load, self.components = lane_array(self._pattern.size), components

    def assemble(self, displacement: Array) -> Array:
        """Move on to the surfaces with these displacements; return their margins to folding."""
        displacement = np.ascontiguousarray(displacement)
        return self._assembler.assemble(
            displacement, self.mass_values, self.stiffness_values, self.load
        )

    def vectors(self, count: int) -> Array:
        return lane_array(count, self._pattern.size)

    def mass(self, x: Array) -> Array:
        return symmetric_product(self._pattern, self.mass_values, x)

    def stiffness(self, x: Array) -> Array:
        return symmetric_product(self._pattern, self.stiffness_values, x)

    def typical_rate(self) -> float:
        diagonal = self._pattern.diagonal
        return float(self.stiffness_values[diagonal].sum() / self.mass_values[diagonal].sum())

    def operator(self, weight: float) -> Callable[[Array], Array]:
        values = lane_array(len(self.mass_values))
        np.add(self.mass_values, weight * self.stiffness_values, out=values)
        return partial(symmetric_product, self._pattern, values)

    def solver(self, weight: float) -> Callable[[Array], Array] | None:
        definite = self._cholesky.factor(self.mass_values, self.stiffness_values, float(weight))
        return self._cholesky.solve if definite.all() else None
