"""Covariances of displacements whose three components are independent and alike."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, kve

from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import positive_number, real_number


@dataclass(frozen=True)
class _Isotropic:
    std: float
    length: float

    def __post_init__(self) -> None:
        real_number("std", self.std, least=0)
        positive_number("length", self.length)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return the covariance ``(3, 3, ...)`` between points ``(3, ...)`` that broadcast."""
        apart = np.moveaxis(np.asarray(x), 0, -1) - np.moveaxis(np.asarray(y), 0, -1)
        distance = np.linalg.norm(apart, axis=-1) / self.length
        return np.multiply.outer(self.std**2 * np.eye(3), self._correlation(distance))

    def _correlation(self, distance: Array) -> Array:
        raise NotImplementedError


@dataclass(frozen=True)
class Gaussian(_Isotropic):
    """The covariance ``std**2 * exp(-r**2 / (2 * length**2))`` on each component.

    Parameters
    ----------
    std
        The standard deviation of each component of the displacement.
    length
        The correlation length; ``r`` is the distance in space.

    Examples
    --------
    >>> covariance = Gaussian(std=1.0, length=2.0)
    >>> covariance([0, 0, 0], [2, 0, 0]).diagonal().round(4)
    array([0.6065, 0.6065, 0.6065])
    """

    def _correlation(self, distance: Array) -> Array:
        return np.exp(-(distance**2) / 2)


@dataclass(frozen=True)
class Matern(_Isotropic):
    """The Matérn covariance on each component.

    With ``s = sqrt(2 nu) r / length`` it is ``std**2 * 2**(1 - nu) / Gamma(nu) * s**nu * K_nu(s)``.

    Parameters
    ----------
    std
        The standard deviation of each component of the displacement.
    length
        The correlation length; ``r`` is the distance in space.
    nu
        The smoothness, from 0.5 to 30. Surfaces have tangents only for ``nu > 1``, and the
        lower it is, the more modes they need. Large values approach `Gaussian`.

    Examples
    --------
    >>> covariance = Matern(std=1.0, length=2.0, nu=1.5)
    >>> covariance([0, 0, 0], [2, 0, 0]).diagonal().round(4)
    array([0.4834, 0.4834, 0.4834])
    """

    _: KW_ONLY
    nu: float = 2.5

    def __post_init__(self) -> None:
        super().__post_init__()
        real_number("nu", self.nu, 0.5, 30)

    def _correlation(self, distance: Array) -> Array:
        # Below this bound the correlation is one to rounding, and the Bessel function overflows.
        s = np.clip(np.sqrt(2 * self.nu) * distance, 10 ** (-8 / min(self.nu, 1)), 1e4)
        logarithm = (1 - self.nu) * np.log(2) - gammaln(self.nu) + self.nu * np.log(s) - s
        return np.minimum(np.exp(logarithm) * kve(self.nu, s), 1)
