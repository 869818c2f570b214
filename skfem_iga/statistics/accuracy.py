"""The sampling error of a whole run, as a few relative numbers."""

from collections.abc import Iterable

import numpy as np

from skfem_iga.ensemble.pattern import Pattern
from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.statistics.quantity import Quantity
from skfem_iga.statistics.replicates import Moments
from skfem_iga.statistics.summary import Summary
from skfem_iga.support.arrays import Array

# Of the largest value at any time: anything smaller is lost in the solvers' tolerance.
NEGLIGIBLE = 1e-5
_LEAST_POINTS = 4096


class PointSet:
    """Points, given by their elements and coordinates, at which moments are evaluated."""

    def __init__(self, basis: BasisNURBS, pattern: Pattern, elements: Array, local: Array) -> None:
        self.values = basis._space.values_at(elements, local)
        table = basis._space.table(local[..., None], elements)[0, :, 0]
        self._forms = pattern.quadratic_forms(elements, table)

    def moments(self, summary: Summary, time: int) -> Moments:
        """Return the moments of the solution less the shift."""
        sums, squares = self.values @ summary.sums[time], self._forms @ summary.squares[time]
        return Moments(summary.counts, sums, squares)


class SamplingErrors:
    """Estimates L2 norms from about two quadrature points in each element."""

    def __init__(self, basis: BasisNURBS, pattern: Pattern) -> None:
        chosen = np.random.default_rng(0).permutation(basis.dx.size)
        chosen = np.sort(chosen[: max(_LEAST_POINTS, 2 * basis.nelems)])
        elements, points = np.divmod(chosen, basis.dx.shape[1])
        self._points = PointSet(basis, pattern, elements, basis.X[:, points])
        self._roots = np.sqrt(basis.dx.ravel()[chosen] / basis.dx.sum())

    def of(
        self, summary: Summary, shift: Array, quantities: Iterable[Quantity]
    ) -> dict[str, float]:
        """Return the greatest relative standard errors over all times."""
        norms = np.empty((4, len(shift)))
        for time, offset in enumerate(shift):
            found = self._points.moments(summary, time)
            mean = found.mean + self._points.values @ offset
            fields = np.array([mean, found.std, found.mean_error, found.std_error])
            norms[:, time] = np.linalg.norm(fields * self._roots, axis=1)
        size = np.hypot(norms[0], norms[1])
        errors = {"mean": _worst(norms[2], size, size), "std": _worst(norms[3], norms[1], size)}
        for quantity in quantities:
            size = np.hypot(quantity.mean, quantity.std)
            errors["quantities"] = max(
                errors.get("quantities", 0), _worst(quantity.mean_error, size, size)
            )
        return errors


def _worst(errors: Array, values: Array, sizes: Array) -> float:
    floor = NEGLIGIBLE * sizes.max(initial=0)
    return float((errors / np.maximum(values, floor)).max()) if floor else 0.0
