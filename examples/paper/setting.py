"""The surfaces and the problem of Huang and Multerer's experiments."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import uniform

from skfem_iga import (
    BasisNURBS,
    ElementNURBS,
    HeatEquation,
    MeshNURBS,
    RandomDeformation,
    fit_surface,
)

TIMES = np.linspace(0.1, 1, 10)
LAW = uniform(-1, 2)


@dataclass(frozen=True)
class Surface:
    """A mesh, the level that it has as it is, and the level of the random experiments."""

    name: str
    mesh: MeshNURBS
    coarsest: int
    level: int

    def basis(self, level=None, degree=2, **options):
        times = (self.level if level is None else level) - self.coarsest
        return BasisNURBS(self.mesh.refined(times), ElementNURBS(degree), **options)


def bunny(path):
    """Fit the scan with 179 patches, and scale it by ten as the paper does."""
    if path == "download":
        from pyvista import examples

        path = examples.download_bunny()
    mesh = fit_surface(path, patches=179).scaled(10.0)
    level = round(np.log2(mesh.nelements / len(mesh.patches)) / 2)
    return Surface("bunny", mesh, level, max(level, 3))


def heat_equation(basis):
    return HeatEquation(
        basis, initial=lambda x: x[2], source=lambda x: np.prod(np.sin(np.pi * x), axis=0)
    )


def covariance(x, y):
    """Return the covariance behind the paper's figures, which measures distance in units of ten."""
    squared = ((x - y) ** 2).sum(axis=0) / 10**2
    matrix = np.multiply.outer(np.eye(3), 1e-2 * np.exp(-50 * squared))
    matrix[0, 2] = matrix[2, 0] = 1e-6 * np.exp(-0.5 * squared)
    return matrix


def deformation(basis):
    return RandomDeformation.from_covariance(basis, covariance, tol=1e-4, distribution=LAW)


def amplified(field, amplitude):
    return RandomDeformation.from_modes(
        field.basis, field.modes, amplitude=amplitude, distribution=LAW
    )


def l2_norm(basis, values):
    return float(np.sqrt((np.asarray(values) ** 2 * basis.dx).sum()))
