"""The data of an equation: numbers, coefficients, and functions of place and time."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import evaluate_at, finite_array, format_point


@dataclass(frozen=True)
class Spatial:
    """A function that stays in space while the surface moves through it.

    Other data are *material*: each point of the reference surface takes its value along. A source,
    an initial value, a flux and an ambient value may be spatial.

    Parameters
    ----------
    function
        It is called with the points of each deformed surface.

    Examples
    --------
    The highest point of a sphere of radius 1.5 is at 1.5:

    >>> from skfem_iga import *
    >>> basis = BasisNURBS(MeshNURBS.init_sphere().refined(3), ElementNURBS(2))
    >>> heat = HeatEquation(basis, initial=Spatial(lambda x: x[2]))
    >>> field = RandomDeformation.from_modes(basis, [lambda x: x])
    >>> print(f"{propagate(heat, field, [0], sampler=[[0.5]]).mean.max():.1f}")
    1.5
    """

    function: Callable[..., ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"Spatial takes a function, not a {type(self.function).__name__}.")


Data = Callable[..., ArrayLike] | ArrayLike | Spatial


class Datum:
    """One datum at the quadrature points of a basis, on elements or on facets."""

    def __init__(self, name: str, data: Any, basis: Any) -> None:
        self.name, self.spatial = name, isinstance(data, Spatial)
        self._function = data.function if self.spatial else data
        self.timed = callable(self._function) and _takes_time(name, self._function)
        self.x = np.asarray(basis.global_coordinates())
        if callable(self._function):
            self.values = np.array(self.at(self.x, 0.0))
        elif isinstance(data, Real):
            self.values = np.full(basis.dx.shape, finite_array(name, data))
        else:
            self.values = np.asarray(basis.interpolate(as_coefficients(name, data, basis.N)))

    @property
    def is_fixed(self) -> bool:
        """Whether ``values`` hold at all times and on all realisations."""
        return not (self.spatial or self.timed)

    def at(self, x: Array, t: float) -> Array:
        if self.timed:
            return evaluate_at(f"{self.name} at t = {t:g}", lambda x: self._function(x, t), x)
        return evaluate_at(self.name, self._function, x)

    def fixed(self) -> Array:
        """Return the values of a datum that may neither change in time nor be spatial."""
        if not self.is_fixed:
            raise ValueError(
                f"{self.name} must be a number, coefficients or a plain function of x: it can "
                "neither depend on time nor be Spatial."
            )
        return self.values

    def positive(self, or_zero: bool = False) -> Array:
        lowest = self.fixed().min()
        if lowest < 0 or (lowest == 0 and not or_zero):
            where = format_point(self.x.reshape(3, -1)[:, self.values.argmin()])
            raise ValueError(
                f"{self.name} must be positive{' or zero' * or_zero}, but is {lowest:g} at x = "
                f"{where}. Heat cannot flow from cold to warm."
            )
        return self.values


def as_coefficients(name: str, data: Any, size: int) -> Array:
    """Check coefficients, or repeat a number."""
    values = finite_array(name, data)
    if not isinstance(data, Real) and values.shape != (size,):
        raise ValueError(
            f"{name} must be a function of x, a number, or coefficients of shape ({size},), "
            f"not shape {values.shape}."
        )
    return values * np.ones(size)


def _takes_time(name: str, function: Callable[..., Any]) -> bool:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return False
    for arguments in (("x",), ("x", "t")):
        try:
            signature.bind(*arguments)
        except TypeError:
            continue
        return len(arguments) == 2
    raise TypeError(f"{name} must take (x) or (x, t), with x of shape (3, ...), not {signature}.")
