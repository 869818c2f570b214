"""A factor on the random displacement that varies over the surface."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import evaluate_at, positive_number

_FADE = 0.25  # Of the surface's size.
_POINTS_ON_A_FACET = 32


class Envelope(NamedTuple):
    """The ``factor`` at some points, and the functions that are ``held`` at zero."""

    factor: Array
    held: Array


def envelope_at(basis: BasisNURBS, x: Array, scale: Any, fixed: Any, fade: Any) -> Envelope:
    """Return ``scale`` at the points, faded out towards the boundaries named by ``fixed``."""
    factor = np.ones(x.shape[1]) if scale is None else evaluate_at("scale", scale, x)
    if fixed is None:
        if fade is not None:
            raise ValueError("fade is the width over which fixed acts. Give fixed, or drop fade.")
        return Envelope(factor, np.empty(0, dtype=int))
    names = list(fixed) if isinstance(fixed, Iterable) and not isinstance(fixed, str) else [fixed]
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(f"fixed must be a boundary's name or a list of them, not {fixed!r}.")
    facets = np.unique(np.concatenate([basis.mesh.normalize_facets(name) for name in names]))
    if not len(facets):
        raise ValueError(f"The boundary {fixed!r} is empty. Check the test that names it.")
    width = _FADE * basis.mesh._surface.size if fade is None else positive_number("fade", fade)
    steps = np.linspace(0, 1, _POINTS_ON_A_FACET)
    rim = basis.boundary(facets, quadrature=(steps[None], np.ones_like(steps)))
    distance, _ = KDTree(np.asarray(rim.global_coordinates()).reshape(3, -1).T).query(x.T)
    factor = factor * (1 - (1 - distance / width).clip(0) ** 3)
    held = basis.get_dofs(facets).all()
    factor[held] = 0  # The Greville points come first.
    return Envelope(factor, held)
