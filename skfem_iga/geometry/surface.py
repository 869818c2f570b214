"""Patches together with their topology."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from skfem_iga.geometry.closest import SurfaceSearch
from skfem_iga.geometry.cracks import find_cracks
from skfem_iga.geometry.orientation import normal_signs
from skfem_iga.geometry.patch import PatchNURBS, knot_vectors
from skfem_iga.geometry.quality import folded_patches
from skfem_iga.geometry.topology import Topology, find_topology
from skfem_iga.support.arrays import Array

DEFAULT_TOLERANCE = 1e-6
_SMALLEST = 1e-60  # Fourth powers of lengths must not underflow.


@dataclass(frozen=True, eq=False)
class Surface:
    """A multipatch surface; ``doubts`` describes likely faults: cracks and folds."""

    patches: tuple[PatchNURBS, ...]
    topology: Topology
    doubts: tuple[str, ...] = ()

    @classmethod
    def join(cls, patches: Sequence[PatchNURBS], tol: float) -> Self:
        """Join the sides that are at most ``tol`` times the surface's size apart."""
        bounds = _bounds(patches)
        size = float(np.linalg.norm(bounds[1] - bounds[0]))
        rounding = 16 * np.finfo(float).eps * np.abs(bounds).max()
        if size <= max(1e3 * rounding, _SMALLEST):
            raise ValueError(
                f"The surface has no extent: its size {size:.3g} is lost in rounding. "
                "Check the control points, or move them to the origin and rescale."
            )
        gap = max(tol * size, rounding)
        topology = find_topology(patches, gap)
        doubts = find_cracks(patches, topology, gap, size) + [
            f"patch {index} folds over itself, so part of it counts more than once."
            for index in folded_patches(patches)
        ]
        return cls(tuple(patches), topology, tuple(doubts))

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest coordinates, ``(2, 3)``."""
        return _bounds(self.patches)

    @property
    def size(self) -> float:
        """The diagonal of the bounding box."""
        low, high = self.bounds
        return float(np.linalg.norm(high - low))

    @cached_property
    def search(self) -> SurfaceSearch:
        return SurfaceSearch(self.patches)

    @cached_property
    def normal_signs(self) -> Array:
        return normal_signs(self.patches, self.topology)

    def coincides_with(self, other: "Surface") -> bool:
        """Tell whether both consist of the same patches, joined in the same way."""
        return other is self or (
            self.topology == other.topology
            and all(
                knot_vectors(one) == knot_vectors(two)
                and np.allclose(one.points, two.points, rtol=1e-14, atol=1e-12 * self.size)
                and np.allclose(one.weights, two.weights, rtol=1e-12, atol=0)
                for one, two in zip(self.patches, other.patches, strict=True)
            )
        )


def _bounds(patches: Sequence[PatchNURBS]) -> Array:
    """Bound points of the surface itself: control points can lie far outside it."""
    steps = np.linspace(0, 1, 17)
    boxes = []
    for patch in patches:
        u, v = (np.union1d(steps, knots) for knots in patch.knots)
        x = patch.evaluate(u, v).reshape(3, -1)
        boxes += [x.min(axis=1), x.max(axis=1)]
    return np.array([np.min(boxes, axis=0), np.max(boxes, axis=0)])
