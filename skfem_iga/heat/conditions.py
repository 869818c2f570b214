"""Boundary conditions."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np

from skfem_iga.fem.mesh import MeshNURBS
from skfem_iga.heat.data import Data
from skfem_iga.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """The condition ``u = value``.

    Parameters
    ----------
    value
        A number, coefficients, or a function of ``x``, which is projected in L2 along the
        boundary. It does not change in time.

    Examples
    --------
    >>> from skfem_iga import *
    >>> cap = BasisNURBS(MeshNURBS(MeshNURBS.init_sphere().patches[:1]), ElementNURBS(2))
    >>> StationaryProblem(cap, boundary=Dirichlet(3.0)).solve()[:3].round(9)
    array([3., 3., 3.])
    """

    value: Data = 0.0


@dataclass(frozen=True, eq=False)
class Neumann:
    """The condition ``diffusivity * du/dn = flux``, with the outward conormal ``n``.

    Parameters
    ----------
    flux
        The heat that *enters* per length and time: a number, coefficients, or a function of ``x``
        or ``(x, t)``, which may be `Spatial`.

    Examples
    --------
    >>> from skfem_iga import *
    >>> cap = BasisNURBS(MeshNURBS(MeshNURBS.init_sphere().patches[:1]), ElementNURBS(2))
    >>> (u,) = HeatEquation(cap, boundary=Neumann(1.0)).solve([1.0])
    >>> print(f"{(cap.interpolate(u) * cap.dx).sum():.2f} {cap.boundary().dx.sum():.2f}")
    4.92 4.92
    """

    flux: Data = 0.0


@dataclass(frozen=True, eq=False)
class Robin:
    """The condition ``diffusivity * du/dn = transfer * (ambient - u)``.

    Parameters
    ----------
    transfer
        The transfer coefficient, zero or more: a number, coefficients or a function of ``x``.
    ambient
        The value outside: the same, or a function of ``(x, t)``; it may be `Spatial`.

    Examples
    --------
    >>> from skfem_iga import *
    >>> cap = BasisNURBS(MeshNURBS(MeshNURBS.init_sphere().patches[:1]), ElementNURBS(2))
    >>> HeatEquation(cap, boundary=Robin(2.0, ambient=20.0)).solve([50.0])[0, :3].round(3)
    array([20., 20., 20.])
    """

    transfer: Data
    _: KW_ONLY
    ambient: Data = 0.0


Condition = Dirichlet | Neumann | Robin
Boundary = Condition | Mapping[str, Condition] | None


def placed_conditions(mesh: MeshNURBS, boundary: Any) -> list[tuple[str, Array, Condition]]:
    """Return a name for messages, the facets and the condition of each part of the boundary."""
    if boundary is None:
        return []
    if isinstance(boundary, Condition):
        if not len(facets := mesh.boundary_facets()):
            raise ValueError("The surface is closed, so it takes no boundary condition.")
        return [("boundary", facets, boundary)]
    if not isinstance(boundary, Mapping) or not all(
        isinstance(name, str) and isinstance(condition, Condition)
        for name, condition in boundary.items()
    ):
        raise TypeError(
            "boundary must be a Dirichlet, Neumann or Robin condition, or a dict of them by the "
            'names of mesh.with_boundaries, such as {"inlet": Dirichlet(1.0)}.'
        )
    placed: list[tuple[str, Array, Condition]] = []
    for name, condition in boundary.items():
        label, facets = f"boundary[{name!r}]", np.unique(mesh.normalize_facets(name))
        if not len(facets):
            raise ValueError(f"The boundary {name!r} is empty. Check the test that names it.")
        for other, taken, _ in placed:
            if np.isin(facets, taken).any():
                raise ValueError(f"{other} and {label} overlap. Give each facet one condition.")
        placed.append((label, facets, condition))
    return placed


def with_data(argument: Any, change: Callable[[Any], Any]) -> Any:
    """Change a datum, or all data in a condition or in a dict of conditions."""
    if isinstance(argument, Mapping):
        return {name: with_data(value, change) for name, value in argument.items()}
    if isinstance(argument, Condition):
        data = {field.name: change(getattr(argument, field.name)) for field in fields(argument)}
        return replace(argument, **data)
    return change(argument)
