"""The low-rank space-time correlation: the paper's Algorithm 1, a block at a time.

The snapshots at time ``i`` are the columns of ``W_i ~ U_i S_i V_i^T``. We keep the *factors*
``F_i = U_i S_i`` and the *links* ``V_i^T V_j``, so that ``W_i W_j^T ~ F_i V_i^T V_j F_j^T``.
New columns are put beside ``F_i``, and a matrix ``Q_i`` with orthonormal columns turns both into
the next factor. What that loses is positive semi-definite, and its trace is known.
"""

import copy
from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator

from skfem_iga.statistics.updates import Update, exact_update, tracking_update
from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import finite_array, instance, time_index, whole_number
from skfem_iga.support.memory import require_memory

_BLOCK = 1024
_EXACT_BLOCK = 256
_LEAST_TRACKED = 64
_USUAL_LOSS = 3  # A block may lose so many times the average, and still count as nothing new.

Links = dict[tuple[int, int], Array]
Map = Callable[..., Iterable[Any]]  # The built-in, or that of a pool of threads.


def compressor_bytes(rank: int, times: int, size: int) -> float:
    """Estimate the memory of a compressor while it takes a block."""
    return 8.0 * (2 * times * size * rank + (times * rank) ** 2 + 4 * (rank + _BLOCK) ** 2)


def low_rank_operator(left: Array, core: Array, right: Array) -> LinearOperator:
    """Return ``left @ core @ right.T``, never formed."""

    def forward(x: Array) -> Array:
        return left @ (core @ (right.T @ x))

    def backward(x: Array) -> Array:
        return right @ (core.T @ (left.T @ x))

    shape = (len(left), len(right))
    return LinearOperator(
        shape, matvec=forward, matmat=forward, rmatvec=backward, rmatmat=backward, dtype=float
    )


class CorrelationCompressor:
    """The uncentred second moment ``E[u(t_i) u(t_j)^T]`` of a stream of snapshots, compressed.

    Memory does not grow with the number of snapshots: it is about ``times * N * rank`` numbers
    for the bases and ``(times * rank)**2 / 2`` for the links between the times. Singular values
    below 3e-8 of the largest are not resolved, and are dropped.

    Parameters
    ----------
    rank
        The most basis vectors kept for each time.

    Examples
    --------
    >>> snapshots = np.random.default_rng(0).normal(size=(500, 2, 6))
    >>> compressor = CorrelationCompressor(rank=6)
    >>> for block in np.split(snapshots, 5):
    ...     compressor.update(block)
    >>> dense = snapshots[:, 0].T @ snapshots[:, 1] / 500
    >>> np.allclose(compressor.correlation(0, 1) @ np.eye(6), dense)
    True
    """

    def __init__(self, rank: int) -> None:
        self._rank = whole_number("rank", rank, 1)
        self._count = 0
        self._factors: list[Array] = []
        self._links: Links = {}
        self._lost = np.empty(0)
        self._decompositions: list[tuple[Array, Array]] | None = None

    @property
    def count(self) -> int:
        """The number of snapshots taken."""
        return self._count

    @property
    def bases(self) -> list[Array]:
        """For each time, the orthonormal basis ``(N, k)``; ``k`` is at most the rank."""
        return [basis for basis, _ in self._decomposed()]

    @property
    def singular_values(self) -> list[Array]:
        """For each time, the ``k`` singular values of the snapshot matrix, decreasing."""
        return [values for _, values in self._decomposed()]

    @property
    def truncation_error(self) -> Array:
        """For each time, the relative root-mean-square part of the snapshots that was cut off.

        Its square is the share of the trace that is missing from the correlation at that time.
        """
        total = self._lost + [np.vdot(factor, factor) for factor in self._factors]
        return np.sqrt(self._lost / np.where(total > 0, total, 1))

    def update(self, snapshots: ArrayLike) -> None:
        """Take snapshots ``(samples, times, N)``; blocks of 1024 or more samples are fastest."""
        block = finite_array("snapshots", snapshots)
        if block.ndim != 3 or 0 in block.shape[1:]:
            raise ValueError(
                f"snapshots must have shape (samples, times, N), not {block.shape}. "
                "For a single sample u, pass u[None]."
            )
        if np.abs(block).max(initial=0) > 1e140:
            raise ValueError("snapshots exceed 1e140, so their squares overflow. Rescale them.")
        self._check_shape("snapshots", block.shape[1:])
        rank = min(self._rank, block.shape[2], self._count + len(block))
        require_memory(
            compressor_bytes(rank, *block.shape[1:]),
            "The correlation",
            "Lower rank, or use fewer times.",
        )
        for start in range(0, len(block), _BLOCK):
            self._take(list(np.ascontiguousarray(block[start : start + _BLOCK].transpose(1, 2, 0))))

    def merge(self, other: "CorrelationCompressor") -> None:
        """Take everything that another compressor has taken."""
        instance("other", other, CorrelationCompressor)
        if other._factors:
            self._check_shape("other", (len(other._factors), len(other._factors[0])))
            self._merge(other)

    def correlation(self, first: int, second: int) -> LinearOperator:
        """Return the second moment between two times, given by their indices, as an operator."""
        if not self._count:
            raise ValueError("The compressor has no snapshots yet; call update first.")
        left, link, right = self._block(first, second)
        return low_rank_operator(left, link / self._count, right)

    def _block(self, first: int, second: int) -> tuple[Array, Array, Array]:
        """Return ``F_i``, the link and ``F_j``."""
        i, j = (time_index(index, len(self._factors)) for index in (first, second))
        if i == j:
            link = np.eye(self._factors[i].shape[1])
        else:
            link = self._links[i, j] if i < j else self._links[j, i].T
        return self._factors[i], link, self._factors[j]

    def _take(self, columns: list[Array]) -> None:
        """Add snapshots ``(N, b)`` for each time."""
        count = columns[0].shape[1]
        updates = self._tracked(columns, count)
        if count > _EXACT_BLOCK and None in updates:
            self._take([new[:, : count // 2] for new in columns])
            self._take([new[:, count // 2 :] for new in columns])
        else:
            self._absorb(columns, updates)
            self._count += count

    def _merge(
        self, other: "CorrelationCompressor", extra: Array | None = None, each: Map = map
    ) -> None:
        """Add another's factors, and for each time one ``extra`` column that is no sample."""
        columns, links, lost, count = other._factors, other._links, other._lost.copy(), other._count
        if extra is not None:
            columns = [np.column_stack(pair) for pair in zip(columns, extra, strict=True)]
            links = {pair: block_diag(link, 1.0) for pair, link in links.items()}
        self._absorb(columns, self._tracked(columns, count, each), links, each)
        self._lost, self._count = self._lost + lost, self._count + count

    def _tracked(self, columns: list[Array], count: int, each: Map = map) -> list[Update | None]:
        """Try the cheap update, which serves once the factors have seen enough."""
        if not _LEAST_TRACKED <= count <= self._count or self._count < 2 * self._rank:
            return [None] * len(columns)
        allowed = _USUAL_LOSS * self._lost * count / self._count
        return list(each(tracking_update, self._factors, columns, allowed))

    def _absorb(
        self,
        columns: list[Array],
        found: list[Update | None],
        links: Links | None = None,
        each: Map = map,
    ) -> None:
        """Add columns for each time: raw snapshots, or factors with their links."""
        if not self._factors:
            self._factors = [np.empty((len(new), 0)) for new in columns]
            self._lost = np.zeros(len(columns))
            self._links = dict.fromkeys(combinations(range(len(columns)), 2), np.empty((0, 0)))

        def completed(update: Update | None, old: Array, new: Array) -> Update:
            return update or exact_update(old, new, self._rank)

        def relink(pair: tuple[int, int]) -> None:
            left, right = updates[pair[0]], updates[pair[1]]
            carried = right.of_new if links is None else links[pair] @ right.of_new
            old = left.of_old.T @ (self._links[pair] @ right.of_old)
            self._links[pair] = old + left.of_new.T @ carried

        updates = list(each(completed, found, self._factors, columns))
        self._factors, self._decompositions = [update.factor for update in updates], None
        self._lost = self._lost + [update.lost for update in updates]
        list(each(relink, list(self._links)))

    def _trimmed(self, tol: float) -> "CorrelationCompressor":
        """Return a copy with the least ranks whose truncation error is at most ``tol``."""
        trimmed, kept = copy.copy(self), []
        trimmed._lost = self._lost.copy()
        for i, factor in enumerate(self._factors):
            _, values, vectors = np.linalg.svd(factor, full_matrices=False)
            lost = self._lost[i] + np.r_[np.cumsum(values[::-1] ** 2)[::-1], 0]
            rank = min(int((lost > tol**2 * lost[0]).sum()), len(values))
            trimmed._lost[i] = lost[rank]
            kept.append(vectors[:rank].T)
        trimmed._factors = [f @ q for f, q in zip(self._factors, kept, strict=True)]
        trimmed._links = {
            (i, j): kept[i].T @ link @ kept[j] for (i, j), link in self._links.items()
        }
        trimmed._decompositions = None
        return trimmed

    def _decomposed(self) -> list[tuple[Array, Array]]:
        """Orthonormalise on demand; the updates leave the columns slightly skew."""
        if self._decompositions is None:
            self._decompositions = [
                np.linalg.svd(f, full_matrices=False)[:2] for f in self._factors
            ]
        return self._decompositions

    def _check_shape(self, name: str, shape: tuple[int, ...]) -> None:
        if self._factors and shape != (known := (len(self._factors), len(self._factors[0]))):
            raise ValueError(f"{name} must have (times, N) = {known} as before, not {shape}.")
