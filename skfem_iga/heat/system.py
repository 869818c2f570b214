"""What an integrator may ask of ``M u' + A u = f``, and the answers for a single surface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu

from skfem_iga.support.arrays import Array

LinearMap = Callable[[Array], Array]


class System(Protocol):
    """Independent systems side by side. Vectors are contiguous, ``(N, lanes)``."""

    @property
    def load(self) -> Array:
        """The vector ``f``."""

    @property
    def components(self) -> Array:
        """Each unknown's connected component. ``A`` maps what is constant on each to zero."""

    def vectors(self, count: int) -> Array:
        """Return room for ``count`` vectors."""

    def mass(self, x: Array) -> Array:
        """Return ``M x``."""

    def stiffness(self, x: Array) -> Array:
        """Return ``A x``."""

    def typical_rate(self) -> float:
        """Return ``trace(A) / trace(M)``, the rate at which an element relaxes."""

    def operator(self, weight: float) -> LinearMap:
        """Return the product with ``M + weight A``."""

    def solver(self, weight: float) -> LinearMap | None:
        """Factor ``M + weight A``, or return None if that is not positive definite.

        The solver holds until the next one is asked for.
        """

    def dot(self, x: Array, y: Array) -> Array:
        """Return the scalar product in each lane."""

    def combine(self, coefficients: Array, vectors: Array) -> Array:
        """Return ``k`` sums of ``m`` vectors, with coefficients ``(k, m, lanes)``."""


def require_solver(system: System, weight: float) -> LinearMap:
    """Factor ``M + weight A`` for a weight that is not negative."""
    solve = system.solver(weight)
    if solve is None:
        raise ValueError(
            f"M + {weight:.3g} A is singular in double precision. Use at least degree + 1 Gauss "
            "points (intorder), a lower degree, or a shorter time step."
        )
    return solve


@dataclass(frozen=True, eq=False)
class SingleSystem:
    """One system, in SciPy's matrices."""

    mass_matrix: csr_matrix
    stiffness_matrix: csr_matrix
    load: Array
    components: Array

    def vectors(self, count: int) -> Array:
        return np.empty((count, *self.load.shape))

    def mass(self, x: Array) -> Array:
        return self.mass_matrix @ x

    def stiffness(self, x: Array) -> Array:
        return self.stiffness_matrix @ x

    def typical_rate(self) -> float:
        return float(self.stiffness_matrix.trace() / self.mass_matrix.trace())

    def operator(self, weight: float) -> LinearMap:
        return (self.mass_matrix + weight * self.stiffness_matrix).dot

    def solver(self, weight: float) -> LinearMap | None:
        matrix = (self.mass_matrix + weight * self.stiffness_matrix).tocsc()
        try:
            factor = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            return None
        return factor.solve if (factor.U.diagonal() > 0).all() else None

    def dot(self, x: Array, y: Array) -> Array:
        return (x * y).sum(axis=0)

    def combine(self, coefficients: Array, vectors: Array) -> Array:
        return np.tensordot(coefficients[..., 0], vectors, 1)
