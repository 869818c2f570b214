"""The statistics of the solution on a random surface."""

from __future__ import annotations

from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.statistics.compressor import CorrelationCompressor, low_rank_operator
from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import points_in_space, time_index

if TYPE_CHECKING:
    from skfem_iga.statistics.summary import Summary

_POINTS_AT_ONCE = 8192


class Statistics:
    """Expectation, deviation and correlation on the reference surface; `propagate` makes one.

    All are averages with the weight ``1 / samples``. Methods take the *index* of a time, so -1 is
    the last. Points are ``(3, ...)``, on or near the reference surface.

    Attributes
    ----------
    basis : BasisNURBS
        The basis of all coefficients.
    times : numpy.ndarray
        The output times.
    mean : numpy.ndarray
        The expectation's coefficients, ``(len(times), basis.N)``.
    samples : int
        The number of surfaces.

    Examples
    --------
    >>> from skfem_iga import *
    >>> basis = BasisNURBS(MeshNURBS.init_sphere().refined(2), ElementNURBS(2))
    >>> field = RandomDeformation.from_modes(basis, [lambda x: 0.1 * x])
    >>> heat = HeatEquation(basis, initial=lambda x: x[2])
    >>> stats = propagate(heat, field, [0.5, 1.0], samples=256)
    >>> pole = [0.0, 0.0, 1.0]
    >>> print(f"{stats.std(-1, pole):.2f} {stats.correlation(0, 1, pole, pole):.2f}")
    0.05 0.05
    >>> stats.covariance(0, 1).shape
    (152, 152)
    """

    def __init__(self, basis: BasisNURBS, times: Array, summary: Summary) -> None:
        self.basis, self.times, self._summary = basis, times, summary
        self.mean, self.samples = summary.mean, summary.count

    @property
    def truncation_error(self) -> Array:
        """For each time, the relative root-mean-square fluctuation that the rank cut off."""
        return self._compressor().truncation_error

    def std(self, time: int, x: ArrayLike | None = None) -> Array:
        """Return the standard deviation, which does not depend on the rank.

        Parameters
        ----------
        time
            The index of the time.
        x
            Points. Without them, the values are at the basis's quadrature points,
            ``(elements, points)``, ready for use in a form.
        """
        if x is not None:
            points = points_in_space("x", x)
            return self._std_from(time, csr_array(self.basis.probes(points))).reshape(
                points.shape[1:]
            )
        elements, count = self.basis.dx.shape
        rows = self.basis._space.values_at(
            np.arange(elements).repeat(count), np.tile(self.basis.X, elements)
        )
        return self._std_from(time, rows).reshape(elements, count)

    @overload
    def correlation(self, first: int, second: int) -> LinearOperator: ...
    @overload
    def correlation(self, first: int, second: int, x: ArrayLike, y: ArrayLike) -> Array: ...
    def correlation(
        self, first: int, second: int, x: ArrayLike | None = None, y: ArrayLike | None = None
    ) -> LinearOperator | Array:
        """Return the uncentred second moment ``E[u(x, t_first) u(y, t_second)]``.

        Parameters
        ----------
        first, second
            The indices of the times.
        x, y
            Points, whose further axes broadcast against each other. Without them, the result is
            the ``scipy.sparse.linalg.LinearOperator`` of the coefficients' moment.
        """
        left, link, right = self._compressor()._block(first, second)
        return self._moment(
            np.column_stack([left, self.mean[first]]),
            block_diag(link / self.samples, 1.0),
            np.column_stack([right, self.mean[second]]),
            x,
            y,
        )

    @overload
    def covariance(self, first: int, second: int) -> LinearOperator: ...
    @overload
    def covariance(self, first: int, second: int, x: ArrayLike, y: ArrayLike) -> Array: ...
    def covariance(
        self, first: int, second: int, x: ArrayLike | None = None, y: ArrayLike | None = None
    ) -> LinearOperator | Array:
        """Return the centred second moment; the arguments are those of `correlation`."""
        left, link, right = self._compressor()._block(first, second)
        return self._moment(left, link / self.samples, right, x, y)

    def __repr__(self) -> str:
        times, size = self.mean.shape
        return f"<Statistics of {self.samples} samples, {times} times, {size} unknowns>"

    def _std_from(self, time: int, rows: csr_array) -> Array:
        """Return the deviation of ``rows @ u``, where each row lies within one element."""
        scatter = self._summary.scatter[time_index(time, len(self.times))]
        matrix = self._summary.pattern.symmetric_matrix(scatter / self.samples)
        variance = np.empty(rows.shape[0])
        for start in range(0, len(variance), _POINTS_AT_ONCE):
            chunk = rows[start : start + _POINTS_AT_ONCE]
            variance[start : start + _POINTS_AT_ONCE] = ((chunk @ matrix) * chunk).sum(axis=1)
        return np.sqrt(variance.clip(0))

    def _moment(
        self, left: Array, core: Array, right: Array, x: ArrayLike | None, y: ArrayLike | None
    ) -> LinearOperator | Array:
        if x is None and y is None:
            return low_rank_operator(left, core, right)
        if x is None or y is None:
            raise TypeError("Give both x and y, or neither.")
        x, y = points_in_space("x", x), points_in_space("y", y)
        try:
            np.broadcast_shapes(x.shape[1:], y.shape[1:])
        except ValueError:
            raise ValueError(
                f"x {x.shape} and y {y.shape} do not broadcast. For all pairs, pass "
                "x[:, :, None] and y[:, None, :]."
            ) from None
        at_x = (self.basis.probes(x) @ left @ core).reshape(*x.shape[1:], core.shape[1])
        at_y = (self.basis.probes(y) @ right).reshape(*y.shape[1:], core.shape[1])
        return np.einsum("...k,...k->...", at_x, at_y)

    def _compressor(self) -> CorrelationCompressor:
        if self._summary.compressor is None:
            raise ValueError("This run kept no correlation. Run propagate with rank above 0.")
        return self._summary.compressor
