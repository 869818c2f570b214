"""The values of a quantity of interest, and their statistics."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from skfem_iga.statistics.replicates import (
    REPLICATES,
    Moments,
    replicate_counts,
    require_replicates,
)
from skfem_iga.support.arrays import Array, read_only
from skfem_iga.support.checks import finite_array


class Quantity:
    """A quantity of interest for every sample and time; ``stats.quantities[name]`` is one.

    Its statistics have the shape of one sample's values.

    Attributes
    ----------
    values : numpy.ndarray
        ``(samples, times, ...)``, in the order of the samples.

    Examples
    --------
    >>> from skfem_iga import *
    >>> basis = BasisNURBS(MeshNURBS.init_sphere().refined(2), ElementNURBS(2))
    >>> heat = HeatEquation(basis, initial=lambda x: x[2])
    >>> field = RandomDeformation.from_modes(basis, [lambda x: 0.1 * x])
    >>> stats = propagate(heat, field, [0.5], quantities={"pole": PointValue([0, 0, 1])})
    >>> pole = stats.quantities["pole"]
    >>> pole.quantile(0.5).round(2), pole.exceedance(np.exp(-1)).round(1)
    (array([0.37]), array([0.5]))
    """

    def __init__(self, values: Array, sampler: str) -> None:
        self.values, self._sampler = read_only(values), sampler

    @property
    def mean(self) -> Array:
        """The expectation."""
        return self.values[0] + self._moments.mean

    @property
    def std(self) -> Array:
        """The standard deviation."""
        return self._moments.std

    @property
    def mean_error(self) -> Array:
        """The standard error of `mean`; 2.36 of them make a 95% interval."""
        require_replicates(self._sampler, len(self.values))
        return self._moments.mean_error

    @property
    def std_error(self) -> Array:
        """The standard error of `std`."""
        require_replicates(self._sampler, len(self.values))
        return self._moments.std_error

    def quantile(self, q: ArrayLike) -> Array:
        """Return the values below which the shares ``q`` of the samples lie."""
        shares = finite_array("q", q)
        if ((shares < 0) | (shares > 1)).any():
            raise ValueError(f"q must lie between 0 and 1, not {shares}.")
        return np.quantile(self.values, shares, axis=0)

    def exceedance(self, threshold: ArrayLike) -> Array:
        """Return the share of the samples above a threshold."""
        return self._indicator(threshold).mean

    def exceedance_error(self, threshold: ArrayLike) -> Array:
        """Return the standard error of `exceedance`; it is zero if all samples are on one side."""
        return self._indicator(threshold).mean_error

    def __repr__(self) -> str:
        return f"<Quantity of {len(self.values)} samples, each of shape {self.values.shape[1:]}>"

    def _indicator(self, threshold: ArrayLike) -> "Quantity":
        limit, shape = finite_array("threshold", threshold), self.values.shape[1:]
        try:
            return Quantity(1.0 * (self.values > np.broadcast_to(limit, shape)), self._sampler)
        except ValueError:
            raise ValueError(
                f"threshold must be a number or of shape {shape}, not {limit.shape}."
            ) from None

    @cached_property
    def _moments(self) -> Moments:
        d = self.values - self.values[0]
        sums, squares = (
            np.stack([powers[r::REPLICATES].sum(axis=0) for r in range(REPLICATES)], axis=-1)
            for powers in (d, d**2)
        )
        return Moments(replicate_counts(0, len(d)), sums, squares)
