"""Running moments of the solution's coefficients."""

import numpy as np

from skfem_iga.ensemble.pattern import Pattern
from skfem_iga.ensemble.products import add_outer_products
from skfem_iga.statistics.compressor import CorrelationCompressor
from skfem_iga.support.arrays import Array


class Summary:
    """The mean, and the sum of outer products about it: exact on a pattern, and compressed.

    Two groups of ``n`` and ``m`` samples whose means differ by ``d`` have together the scatter of
    each, and ``n m / (n + m) d d^T`` more. So no large mean is ever subtracted from a square.
    """

    def __init__(self, pattern: Pattern, times: int, rank: int) -> None:
        self.pattern, self.count = pattern, 0
        self.mean = np.zeros((times, pattern.size))
        self.scatter = np.zeros((times, len(pattern.columns)))
        self.compressor = CorrelationCompressor(rank) if rank else None

    def add(self, snapshots: Array) -> None:
        """Take snapshots ``(times, N, samples)``, overwriting them."""
        added, mean = snapshots.shape[-1], snapshots.mean(axis=-1)
        # Centred columns sum to zero, so this offset on each adds just the term in d d^T.
        offset = np.sqrt(self.count / (self.count + added)) * (mean - self.mean)
        snapshots -= (mean - offset)[..., None]
        self._add_columns(snapshots)
        self._add_mean(mean, added)

    def merge(self, other: "Summary") -> None:
        """Take the samples of another summary."""
        self.scatter += other.scatter
        if self.compressor is not None and other.compressor is not None:
            self.compressor.merge(other.compressor)
        weight = self.count * other.count / (self.count + other.count)
        self._add_columns(np.sqrt(weight) * (other.mean - self.mean)[..., None])
        self._add_mean(other.mean, other.count)

    def _add_mean(self, mean: Array, count: int) -> None:
        self.count += count
        self.mean += (mean - self.mean) * (count / self.count)

    def _add_columns(self, columns: Array) -> None:
        for at_time, scatter in zip(columns, self.scatter, strict=True):
            add_outer_products(self.pattern, at_time, scatter)
        if not np.isfinite(self.scatter).all():
            raise ValueError("The variance overflows. Rescale the data.")
        if self.compressor is not None:
            self.compressor._absorb(list(columns))
