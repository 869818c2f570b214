"""The structure of the Cholesky factor, found once for all samples.

Columns with the same rows below them form a *supernode*, stored as one dense panel, row by row.
A panel's first rows are its own columns. Only one index is needed for each row of a panel.
Panels and the matrices' entries are stored from the last column to the first, the way a solve
first reads them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import depth_first_order

from skfem_iga.ensemble.ordering import elimination_order
from skfem_iga.ensemble.pattern import Pattern
from skfem_iga.fem.space import SplineSpace
from skfem_iga.support.arrays import Array

_MAX_WIDTH = 16  # Wider panels leave the first-level cache.


class Panels(NamedTuple):
    """Where each supernode's columns, rows and values start; the first two also end."""

    first_column: Array
    first_row: Array
    first_value: Array
    rows: Array


@dataclass(frozen=True, eq=False)
class Symbolic:
    """The elimination ``order``, the matrices' ``pattern`` and the factor's ``panels``.

    Attributes
    ----------
    ranks, destinations
        For each entry of the pattern, its column's place in the order and its own in the panels.
    updates
        Rows of a target supernode, an earlier one, and the range of the earlier one's rows that
        are columns of the target; sorted by target.
    finishing
        Rows of a supernode's first descendant and itself, as a walk from the root leaves them.
    """

    order: Array
    pattern: Pattern
    panels: Panels
    ranks: Array
    destinations: Array
    updates: Array
    finishing: Array

    @classmethod
    def analyse(cls, space: SplineSpace, pattern: Pattern) -> Self:
        """Order the unknowns to keep the factor sparse, and find its supernodes."""
        graph = pattern.symmetric_matrix(np.ones(len(pattern.columns)))
        order = elimination_order(space, graph)
        below = _column_structures(graph[order][:, order])
        postorder = _postorder(below)
        order, renumbered = order[postorder], np.argsort(postorder)
        panels = _supernodes([np.sort(renumbered[below[j]]) for j in postorder])
        pattern = pattern.reordered(order[::-1])
        ranks = np.argsort(order).astype(np.int32)[pattern.columns]
        destinations = _destinations(panels, pattern, order)
        return cls(
            order, pattern, panels, ranks, destinations, _updates(panels), _finishing(panels)
        )

    @property
    def values(self) -> int:
        """The number of entries in all panels."""
        return int(np.diff(self.panels.first_column) @ np.diff(self.panels.first_row))


def _column_structures(graph: csr_array) -> list[Array]:
    """Return the factor's rows below each diagonal entry; the first is the column's parent."""
    below: list[Array] = []
    inherited: list[list[Array]] = [[] for _ in range(graph.shape[0])]
    for j, from_children in enumerate(inherited):
        own = graph.indices[graph.indptr[j] : graph.indptr[j + 1]]
        rows = np.sort(np.concatenate([own[own > j], *from_children]))
        rows = rows[np.diff(rows, prepend=-1) > 0]
        below.append(rows)
        if len(rows):
            inherited[rows[0]].append(rows[1:])
    return below


def _postorder(below: list[Array]) -> Array:
    """Order the elimination tree so that every column directly follows its descendants."""
    size = len(below)
    parents = np.array([rows[0] if len(rows) else size for rows in below])
    # Numbered from the root down, the search visits a column's latest child first.
    edges = (size - parents, size - np.arange(size))
    tree = coo_array((np.ones(size), edges), shape=(size + 1, size + 1)).tocsr()
    return size - depth_first_order(tree, 0, return_predecessors=False)[:0:-1].astype(np.intp)


def _supernodes(below: list[Array]) -> Panels:
    starts = [0]
    for j in range(1, len(below)):
        continues = len(below[j - 1]) == len(below[j]) + 1 and below[j - 1][0] == j
        if not continues or j - starts[-1] == _MAX_WIDTH:
            starts.append(j)
    rows = [np.r_[j, below[j]] for j in starts]
    first_column, heights = np.r_[starts, len(below)], np.array([len(r) for r in rows])
    sizes = heights * np.diff(first_column)
    return Panels(
        first_column,
        np.r_[0, np.cumsum(heights)],
        sizes.sum() - np.cumsum(sizes),
        np.concatenate(rows).astype(np.int32),
    )


def _owners(starts: Array) -> Array:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _updates(panels: Panels) -> Array:
    source, target = _owners(panels.first_row), _owners(panels.first_column)[panels.rows]
    begin = np.flatnonzero(np.diff(source, prepend=-1) | np.diff(target, prepend=-1))
    end, base = np.r_[begin[1:], len(source)], panels.first_row[source[begin]]
    runs = np.column_stack([target[begin], source[begin], begin - base, end - base])
    runs = runs[runs[:, 0] != runs[:, 1]]
    return np.ascontiguousarray(runs[np.argsort(runs[:, 0], kind="stable")])


def _destinations(panels: Panels, pattern: Pattern, order: Array) -> Array:
    rank = np.argsort(order)
    column, row = np.sort([rank[pattern.rows], rank[pattern.columns]], axis=0)
    node = _owners(panels.first_column)[column]
    keys = _owners(panels.first_row) * pattern.size + panels.rows
    row_in_panel = np.searchsorted(keys, node * pattern.size + row) - panels.first_row[node]
    width = np.diff(panels.first_column)[node]
    return panels.first_value[node] + row_in_panel * width + column - panels.first_column[node]


def _finishing(panels: Panels) -> Array:
    nodes = np.arange(len(panels.first_value))
    below = panels.first_row[:-1] + np.diff(panels.first_column)
    children = nodes[below < panels.first_row[1:]]
    parents = _owners(panels.first_column)[panels.rows[below[children]]]
    first = nodes.tolist()
    for child, parent in zip(children.tolist(), parents.tolist(), strict=True):
        first[parent] = min(first[parent], first[child])
    return np.column_stack([first, nodes])[np.lexsort((nodes, np.negative(first)))]
