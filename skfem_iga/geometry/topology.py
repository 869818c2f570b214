"""Which sides of which patches are one edge of the surface.

The sides of a patch are numbered as in the file formats, but from 0::

            3 (v = 1)
          +-----------+
    0     |           |    1
  (u = 0) |           | (u = 1)
          +-----------+
            2 (v = 0)

Patches join only along whole sides. Parts that touch in a point stay apart: no heat flows
through a point.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from skfem_iga.geometry.knots import KnotVector
from skfem_iga.geometry.patch import PatchNURBS, knot_vectors, origin, sample
from skfem_iga.support.arrays import Array, equivalence_classes, read_only

_LANDMARKS = np.linspace(0, 1, 5)


class Side(NamedTuple):
    """One of the four sides of a patch."""

    patch: int
    number: int

    @property
    def direction(self) -> int:
        """The parameter that runs along the side: 0 for u, 1 for v."""
        return 1 - self.number // 2

    def of(self, values: Array) -> Array:
        """Return this side's entries of an array ``(..., nu, nv)``."""
        end = -(self.number % 2)
        return values[..., end, :] if self.direction == 1 else values[..., end]

    def __str__(self) -> str:
        return f"side {'uv'[self.number // 2]}={self.number % 2} of patch {self.patch}"


class Join(NamedTuple):
    """Two sides that are the same curve, perhaps run through in opposite directions."""

    first: Side
    second: Side
    reverse: bool


@dataclass(frozen=True)
class Topology:
    """How patches hang together. A collapsed side is a single point, such as a pole."""

    patch_count: int
    joins: tuple[Join, ...]
    collapsed: tuple[Side, ...]

    @cached_property
    def neighbour_counts(self) -> Counter[Side]:
        """How many other sides each side is joined to."""
        return Counter(side for join in self.joins for side in (join.first, join.second))

    @cached_property
    def free(self) -> tuple[Side, ...]:
        """The sides on the surface's boundary."""
        taken = {*self.neighbour_counts, *self.collapsed}
        return tuple(side for side in _all_sides(self.patch_count) if side not in taken)

    @cached_property
    def components(self) -> Array:
        """The connected component of each patch."""
        first = [join.first.patch for join in self.joins]
        second = [join.second.patch for join in self.joins]
        return equivalence_classes(self.patch_count, first, second)


def side_points(patch: PatchNURBS, side: Side, t: Array, inset: float = 0.0) -> Array:
    """Return the points ``(3, len(t))`` at the parameters ``t`` along a side, or inside it."""
    end = np.array([abs(side.number % 2 - inset)])
    offsets, _ = sample(patch, *((end, t) if side.direction == 1 else (t, end)))
    return offsets.reshape(3, -1) + origin(patch)[:, None]


def find_topology(patches: Sequence[PatchNURBS], gap: float) -> Topology:
    """Join the sides that are, parameter by parameter, no more than ``gap`` apart."""
    grids = [patch.evaluate(_LANDMARKS, _LANDMARKS) for patch in patches]
    collapsed, sides = [], []
    for side in _all_sides(len(patches)):
        if np.linalg.norm(np.ptp(side.of(patches[side.patch].points), axis=1)) <= gap:
            collapsed.append(side)
        else:
            sides.append(side)
    _refuse_specks(collapsed, gap)
    landmarks = np.array([side.of(grids[side.patch]) for side in sides])

    joins = []
    # The middle of a side does not depend on its direction.
    for i, j in sorted(KDTree(landmarks[:, :, 2]).query_pairs(gap)):
        for reverse in (False, True):
            join = Join(sides[i], sides[j], reverse)
            apart = landmarks[i] - landmarks[j, :, :: -1 if reverse else 1]
            if np.abs(apart).max() <= gap and join_gap(patches, join) <= gap:
                joins.append(join)
                break
    _refuse_duplicates(joins, grids, gap)
    return Topology(len(patches), tuple(joins), tuple(collapsed))


def join_gap(patches: Sequence[PatchNURBS], join: Join) -> float:
    """Return the largest distance between corresponding points of two sides."""
    first, second = patches[join.first.patch], patches[join.second.patch]
    t = _deciding_parameters(
        knot_vectors(first)[join.first.direction],
        knot_vectors(second)[join.second.direction],
        join.reverse,
    )
    here = side_points(first, join.first, t)
    there = side_points(second, join.second, 1 - t if join.reverse else t)
    return float(np.linalg.norm(here - there, axis=0).max())


@lru_cache(maxsize=256)
def _deciding_parameters(first: KnotVector, second: KnotVector, reverse: bool) -> Array:
    """Return so many parameters that two rational curves which agree at them are equal."""
    breaks = np.union1d(first.array, 1 - second.array if reverse else second.array)
    steps = np.linspace(0, 1, first.degree + second.degree + 1)
    return read_only(np.unique(breaks[:-1, None] + np.diff(breaks)[:, None] * steps).clip(0, 1))


def _all_sides(patch_count: int) -> list[Side]:
    return [Side(patch, number) for patch in range(patch_count) for number in range(4)]


def _refuse_specks(collapsed: list[Side], gap: float) -> None:
    for patch, count in Counter(side.patch for side in collapsed).items():
        if count == 4:
            raise ValueError(
                f"All four sides of patch {patch} are shorter than the joining distance "
                f"{gap:.3g}. Remove the patch, or lower tol."
            )


def _refuse_duplicates(joins: list[Join], grids: list[Array], gap: float) -> None:
    for first, second in sorted({(join.first.patch, join.second.patch) for join in joins}):
        one, other = grids[first], grids[second]
        if first == second or np.abs(one[:, 2, 2] - other[:, 2, 2]).max() > gap:
            continue
        turns = [np.rot90(face, k, (1, 2)) for face in (other, other[:, ::-1]) for k in range(4)]
        if any(np.abs(one - turned).max() <= gap for turned in turns):
            raise ValueError(f"Patches {first} and {second} are the same surface. Remove one.")
