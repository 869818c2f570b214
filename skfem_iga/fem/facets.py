"""The edges of the elements, in scikit-fem's terms.

Each element has four facets, in the order of ``skfem.refdom.RefQuad``::

        3 --2-- 2
        3       1       v
        0 --0-- 1       |_ u
"""

from collections.abc import Iterable

import numpy as np
from skfem.refdom import RefQuad

from skfem_iga.geometry.grid import Grid
from skfem_iga.geometry.numbering import element_edges
from skfem_iga.geometry.topology import Side, Topology
from skfem_iga.support.arrays import Array

SIDE_OF_FACET = np.array([2, 1, 3, 0])
_FACET_OF_SIDE = np.argsort(SIDE_OF_FACET)


class Facets:
    """For each facet, the first two ``elements`` that have it and which of their ``slots`` it is.

    A facet with one element has -1 as its second. ``counts`` tells how many there really are.
    """

    def __init__(self, grid: Grid, topology: Topology) -> None:
        self._grid = grid
        self.t2f = element_edges(grid, topology)[SIDE_OF_FACET].astype(np.int32)
        by_element = self.t2f.T.ravel()
        self.counts = np.bincount(by_element)
        order = np.argsort(by_element, kind="stable")
        first = np.cumsum(self.counts) - self.counts
        elements, self.slots = np.divmod(order[np.array([first, first + (self.counts > 1)])], 4)
        elements[1, self.counts == 1] = -1
        self.elements = elements.astype(np.int32)
        self.boundary = self.along(topology.free)

    def along(self, sides: Iterable[Side]) -> Array:
        """Return the facets on sides of patches."""
        facets = [self.t2f[_FACET_OF_SIDE[s.number], self._grid.elements_along(s)] for s in sides]
        return np.unique(np.concatenate([np.empty(0, dtype=np.int32), *facets]))

    def within(self, facets: Array, finer: "Facets") -> Array:
        """Return the facets of a finer grid that make up these."""
        parents = finer._grid.parents_in(self._grid)
        parts = []
        for slot, side in enumerate(SIDE_OF_FACET):
            end, across = side % 2, side // 2
            on_edge = finer._grid.boxes[end, across] == self._grid.boxes[end, across, parents]
            parts.append(finer.t2f[slot, on_edge & np.isin(self.t2f[slot, parents], facets)])
        return np.unique(np.concatenate(parts))

    def whole_sides(self, facets: Array) -> list[Side]:
        """Return the sides of patches that lie entirely within these facets."""
        chosen = np.zeros(len(self.counts), dtype=bool)
        chosen[facets] = True
        elements, slots = self.elements[0, facets], self.slots[0, facets]
        touched = zip(
            self._grid.patch[elements].tolist(), SIDE_OF_FACET[slots].tolist(), strict=True
        )
        sides = [Side(*pair) for pair in sorted(set(touched))]
        return [side for side in sides if chosen[self.along([side])].all()]


def facet_points(slots: Array, t: Array) -> Array:
    """Return the element coordinates ``(2, facets, len(t))`` of parameters along facets."""
    ends = RefQuad.p[:, np.array(RefQuad.facets)[slots]]
    return ends[..., :1] + (ends[..., 1:] - ends[..., :1]) * t
