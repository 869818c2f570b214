"""The Karhunen-Loève expansion of a covariance on the reference surface."""

from typing import NamedTuple

import numpy as np
from skfem.models.poisson import mass

from skfem_iga.deformation.cholesky import Covariance, pivoted_cholesky
from skfem_iga.deformation.interpolation import Interpolation
from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.support.arrays import Array
from skfem_iga.support.memory import require_memory

# Factoring beyond the tolerance lets the eigenvalues, which need fewer terms, make the cut.
_CHOLESKY_SHARE = 0.2


class Expansion(NamedTuple):
    """Coefficients ``(N, 3, dim)`` of the modes, and two relative root-mean-square errors."""

    modes: Array
    truncation_error: float
    interpolation_error: float


def karhunen_loeve(
    basis: BasisNURBS, covariance: Covariance, tol: float, max_modes: int
) -> Expansion:
    """Return the eigenfunctions in L2, each times the square root of its eigenvalue.

    With the covariance of the spline coefficients factored as ``L L^T``, they are ``L V`` for the
    eigenvectors ``V`` of the small matrix ``L^T M L``.
    """
    interpolation = Interpolation(basis)
    max_rank = min(max_modes + max_modes // 4 + 32, 3 * basis.N)
    require_memory(
        4 * 8.0 * max_rank * interpolation.x.size,
        f"An expansion of up to {max_modes} modes on {basis.N} functions",
        "Lower max_modes, or make the deformation on a coarser mesh: it serves its refinements.",
    )
    gram = mass.assemble(basis)
    areas = np.zeros(interpolation.x.shape[1])
    areas[: basis.N] = gram @ np.ones(basis.N)
    values, residual = pivoted_cholesky(
        covariance, interpolation.x, areas, _CHOLESKY_SHARE * tol**2, max_rank
    )
    if not len(values):
        values = np.zeros((1, *residual.shape))
    factor = interpolation.coefficients(values)
    columns = factor.reshape(-1, len(values))
    weighted = (gram @ factor.reshape(basis.N, -1)).reshape(columns.shape)
    eigenvalues, vectors = np.linalg.eigh(columns.T @ weighted)

    left_out = (residual @ areas).sum() + np.r_[0, np.cumsum(eigenvalues.clip(0))][::-1]
    errors = np.sqrt(left_out / left_out[0]) if left_out[0] else left_out
    dim = max(int((errors > tol).sum()), 1)
    if dim > min(max_modes, len(values)):
        raise ValueError(
            f"covariance needs more than max_modes={max_modes} modes to reach tol={tol:g}: that "
            f"many leave an error of {errors[min(max_modes, len(values))]:.2g}. Raise tol or "
            "max_modes, or use a longer correlation length or a smoother covariance."
        )
    unseen = residual.sum(axis=0) - (residual @ areas).sum() / areas.sum()
    error = interpolation.checked_error("covariance", values, factor, unseen)
    modes = columns @ vectors[:, ::-1][:, :dim]
    return Expansion(modes.reshape(basis.N, 3, dim), float(errors[dim]), error)
