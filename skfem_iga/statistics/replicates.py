"""Standard errors from independent replicates of a run.

Quasi-random points are not independent, so their variance says nothing of the error. Independent
scramblings of them are. Sample ``i`` belongs to replicate ``i % REPLICATES``.
"""

import numpy as np

from skfem_iga.ensemble.lanes import LANES
from skfem_iga.support.arrays import Array

REPLICATES = LANES  # Each vector lane sums one replicate.


def replicate_counts(first: int, count: int) -> Array:
    """Return how many of these consecutive samples each replicate has."""
    return (count - (np.arange(REPLICATES) - first) % REPLICATES + REPLICATES - 1) // REPLICATES


class Moments:
    """Moments of numbers, from their sums and sums of squares ``(..., REPLICATES)``."""

    def __init__(self, counts: Array, sums: Array, squares: Array) -> None:
        self._counts, self._sums, self._squares = counts, sums, squares
        self.mean = sums.sum(axis=-1) / counts.sum()
        self.std = np.sqrt((squares.sum(axis=-1) / counts.sum() - self.mean**2).clip(0))

    @property
    def mean_error(self) -> Array:
        return self._standard_error(self._sums)

    @property
    def std_error(self) -> Array:
        mean = self.mean[..., None]
        of_variance = self._standard_error(
            self._squares - 2 * mean * self._sums + self._counts * mean**2
        )
        # Where the deviation is rounding noise, the derivative of the root would blow it up.
        scale = np.maximum(2 * self.std, np.sqrt(of_variance))
        return np.divide(of_variance, scale, out=np.zeros_like(scale), where=scale > 0)

    def _standard_error(self, sums: Array) -> Array:
        total, used = self._counts.sum(), np.count_nonzero(self._counts)
        excess = (sums - self._counts * sums.sum(axis=-1, keepdims=True) / total) / total
        return np.hypot.reduce(excess, axis=-1) * np.sqrt(used / (used - 1))


def require_replicates(sampler: str, samples: int) -> None:
    """Refuse to estimate an error that the run cannot show."""
    if sampler == "given":
        raise ValueError(
            "An array of points gives no error estimate, as nothing says that they are "
            "independent. Use sampler='sobol', 'halton' or 'mc'."
        )
    if samples < REPLICATES:
        raise ValueError(f"An error estimate takes {REPLICATES} samples or more, not {samples}.")
