"""What a solver may ask of ``M u' + A u = f``, and the answers for a single surface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, csr_matrix, diags
from scipy.sparse.linalg import splu

from skfem_iga.support.arrays import Array

LinearMap = Callable[[Array], Array]


class System(Protocol):
    """Independent systems side by side. Vectors are contiguous, ``(N, lanes)``."""

    def vectors(self, count: int) -> Array:
        """Return room for ``count`` vectors."""

    def spread(self, coefficients: Array) -> Array:
        """Return the vector with these coefficients in all lanes."""

    def weights(self, part: int) -> Array:
        """Return the quadrature weights ``(points, lanes)`` on the elements or on a boundary."""

    def positions(self, part: int) -> Array:
        """Return the quadrature points ``(3, points, lanes)``."""

    def product(self, matrix: csr_array, x: Array) -> Array:
        """Multiply all lanes by one matrix."""

    def decouple(self, fixed: Array) -> None:
        """Clear the rows and columns of a mask of unknowns in ``M`` and ``A``, but the diagonal."""

    def mass(self, x: Array) -> Array:
        """Return ``M x``."""

    def stiffness(self, x: Array) -> Array:
        """Return ``A x``."""

    def typical_rate(self) -> float:
        """Return the diagonal of ``|A|`` summed, over that of ``M``: how fast elements relax."""

    def operator(self, weight: float) -> LinearMap:
        """Return the product with ``M + weight A``."""

    def solver(self, weight: float, inertia: float = 1.0) -> LinearMap | None:
        """Factor ``inertia M + weight A``, or return None if that is not positive definite.

        The solver holds until the next one is asked for.
        """

    def dot(self, x: Array, y: Array) -> Array:
        """Return the scalar product in each lane."""

    def combine(self, coefficients: Array, vectors: Array) -> Array:
        """Return ``k`` sums of ``m`` vectors, with coefficients ``(k, m, lanes)``."""


class Evolution(NamedTuple):
    """An initial value problem. ``conserving`` and ``growth`` are those of its ``Terms``."""

    system: System
    initial: Array
    load: Callable[[float], Array]
    conserving: Array
    growth: float


def require_solver(system: System, weight: float) -> LinearMap:
    """Factor ``M + weight A`` for a weight that is not negative."""
    solve = system.solver(weight)
    if solve is None:
        raise ValueError(
            f"M + {weight:.3g} A is not positive definite in double precision. Use at least "
            "degree + 1 Gauss points (intorder), a lower degree, or a shorter time step."
        )
    return solve


@dataclass(eq=False)
class SingleSystem:
    """One system, in SciPy's matrices; ``parts`` are scikit-fem's bases."""

    mass_matrix: csr_matrix
    stiffness_matrix: csr_matrix
    parts: list[Any]

    def vectors(self, count: int) -> Array:
        return np.empty((count, self.mass_matrix.shape[0], 1))

    def spread(self, coefficients: Array) -> Array:
        return coefficients[:, None].copy()

    def weights(self, part: int) -> Array:
        return self.parts[part].dx.reshape(-1, 1)

    def positions(self, part: int) -> Array:
        return np.asarray(self.parts[part].global_coordinates()).reshape(3, -1, 1)

    def product(self, matrix: csr_array, x: Array) -> Array:
        return matrix @ x

    def decouple(self, fixed: Array) -> None:
        free = diags(1.0 - fixed)
        self.mass_matrix, self.stiffness_matrix = (
            csr_matrix(free @ matrix @ free + diags(fixed * matrix.diagonal()))
            for matrix in (self.mass_matrix, self.stiffness_matrix)
        )

    def mass(self, x: Array) -> Array:
        return self.mass_matrix @ x

    def stiffness(self, x: Array) -> Array:
        return self.stiffness_matrix @ x

    def typical_rate(self) -> float:
        return float(np.abs(self.stiffness_matrix.diagonal()).sum() / self.mass_matrix.trace())

    def operator(self, weight: float) -> LinearMap:
        return (self.mass_matrix + weight * self.stiffness_matrix).dot

    def solver(self, weight: float, inertia: float = 1.0) -> LinearMap | None:
        matrix = (inertia * self.mass_matrix + weight * self.stiffness_matrix).tocsc()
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
