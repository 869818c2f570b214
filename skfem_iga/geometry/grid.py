"""The elements: a tensor grid on each patch that matches its neighbours' along shared edges."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skfem_iga.geometry.knots import Division
from skfem_iga.geometry.patch import PatchNURBS, knot_vectors
from skfem_iga.geometry.topology import Side, Topology
from skfem_iga.support.arrays import Array, equivalence_classes

_SAME_KNOT = 2e-6  # Files commonly round knots to six decimals.


@dataclass(frozen=True)
class Grid:
    """Two divisions for each patch. Elements count patch by patch, with v running fastest."""

    divisions: tuple[tuple[Division, ...], ...]

    @cached_property
    def shapes(self) -> Array:
        """The number of elements in u and v, ``(patches, 2)``."""
        return np.array([[division.count for division in pair] for pair in self.divisions])

    @cached_property
    def offsets(self) -> Array:
        """Each patch's first element, and after them the number of elements."""
        return np.r_[0, np.cumsum(self.shapes.prod(axis=1))]

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def patch(self) -> Array:
        """The patch of each element."""
        return np.repeat(np.arange(len(self.divisions)), np.diff(self.offsets))

    @cached_property
    def position(self) -> Array:
        """Each element's row and column in its patch, ``(2, elements)``."""
        within = np.arange(self.size) - self.offsets[self.patch]
        return np.array(np.divmod(within, self.shapes[self.patch, 1]))

    @cached_property
    def boxes(self) -> Array:
        """The parameters of each element's first and last corner, ``(2, 2, elements)``."""
        corners = []
        for axis in (0, 1):
            breaks = np.concatenate([pair[axis].breaks for pair in self.divisions])
            starts = np.r_[0, np.cumsum(self.shapes[:, axis] + 1)]
            index = starts[self.patch] + self.position[axis]
            corners.append([breaks[index], breaks[index + 1]])
        return np.swapaxes(corners, 0, 1)

    def elements_of(self, patch: int) -> Array:
        """Return the elements of a patch, laid out as its grid."""
        return np.arange(self.offsets[patch], self.offsets[patch + 1]).reshape(self.shapes[patch])

    def elements_along(self, side: Side) -> Array:
        return side.of(self.elements_of(side.patch))

    def split(self, parts: int) -> Grid:
        """Cut every element into ``parts`` by ``parts``."""
        finer = {old: old.split(parts) for old in {old for pair in self.divisions for old in pair}}
        return Grid(tuple(tuple(finer[old] for old in pair) for pair in self.divisions))

    def locate(self, patch: Array, parameters: Array) -> tuple[Array, Array]:
        """Return the elements that hold parameters ``(2, n)``, and the coordinates in them."""
        elements = np.empty(len(patch), dtype=np.intp)
        order = np.argsort(patch, kind="stable")
        present, starts = np.unique(patch[order], return_index=True)
        for index, points in zip(present, np.split(order, starts)[1:], strict=True):
            row, column = (
                np.searchsorted(division.breaks[1:-1], t, side="right")
                for division, t in zip(self.divisions[index], parameters[:, points], strict=True)
            )
            elements[points] = self.offsets[index] + row * self.shapes[index, 1] + column
        low, high = self.boxes[:, :, elements]
        return elements, (parameters - low) / (high - low)

    def parameters(self, elements: Array, local: Array) -> Array:
        """Return the patch parameters ``(2, n)`` of coordinates in elements."""
        low, high = self.boxes[:, :, elements]
        return low + local * (high - low)

    def parents_in(self, coarse: Grid) -> Array:
        """Return the element of a coarser grid that holds the centre of each element."""
        return coarse.locate(self.patch, self.boxes.mean(axis=0))[0]


def knot_grid(patches: Sequence[PatchNURBS]) -> Grid:
    """Return each patch's own knot spans, whatever its neighbours' are."""
    return Grid(tuple(tuple(v.division for v in knot_vectors(patch)) for patch in patches))


def conforming_grid(patches: Sequence[PatchNURBS], topology: Topology) -> Grid:
    """Merge the knots along every strip of joined patches.

    A knot must be carried across a patch to the opposite side, and on to the next neighbour.
    Item ``2 * (2 * patch + direction) + backwards`` is one direction of a patch, read forwards or
    backwards; a strip that returns twisted holds both readings and gets symmetric knots.
    """
    own = [division for pair in knot_grid(patches).divisions for division in pair]
    first, second = [], []
    for join in topology.joins:
        here, there = (2 * (2 * side.patch + side.direction) for side in join[:2])
        first += [here, here + 1]
        second += [there + join.reverse, there + (not join.reverse)]
    strips = equivalence_classes(2 * len(own), first, second)
    readings: dict[int, dict[Division, None]] = defaultdict(dict)
    for k, division in enumerate(own):
        readings[strips[2 * k]][division] = None
        readings[strips[2 * k + 1]][_backwards(division)] = None
    merged = {}
    for strip, opposite in strips.reshape(-1, 2).tolist():
        if strip not in merged:
            common = _union(list(readings[strip]))
            merged[opposite], merged[strip] = _backwards(common), common
    # Each patch keeps its own knots to the last digit, so that its geometry stays exact.
    divisions = [_union([division, merged[strips[2 * k]]]) for k, division in enumerate(own)]
    for k, division in enumerate(divisions):
        if division.count != merged[strips[2 * k]].count:
            raise ValueError(
                f"The knots of patch {k // 2} cannot be matched with its neighbours': some lie "
                f"closer together than {2 * _SAME_KNOT:g}. Remove them or make them equal."
            )
    return Grid(tuple(zip(divisions[::2], divisions[1::2], strict=True)))


def _backwards(division: Division) -> Division:
    return Division(tuple(1 - knot for knot in division.breaks[::-1]), division.continuity[::-1])


def _union(divisions: list[Division]) -> Division:
    """Unite breaks; of two that nearly agree, the earlier division's stays."""
    if all(division == divisions[0] for division in divisions):
        return divisions[0]
    breaks, continuity = np.empty(0), np.empty(0, dtype=int)
    for division in divisions:
        unmatched = np.ones(len(breaks), dtype=bool)
        added = []
        for knot, order in zip(division.breaks[1:-1], division.continuity, strict=True):
            distance = np.where(unmatched, np.abs(breaks - knot), np.inf)
            if distance.min(initial=np.inf) <= _SAME_KNOT:
                match = distance.argmin()
                unmatched[match], continuity[match] = False, min(continuity[match], order)
            else:
                added.append((knot, order))
        breaks = np.r_[breaks, [knot for knot, _ in added]]
        continuity = np.r_[continuity, [order for _, order in added]].astype(int)
    ascending = np.argsort(breaks)
    return Division((0.0, *breaks[ascending].tolist(), 1.0), tuple(continuity[ascending].tolist()))
