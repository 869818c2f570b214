"""The heat equation on a surface."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import LinearForm
from skfem.models.poisson import mass

from skfem_iga.fem.basis import BasisNURBS, require_whole_scalar_basis
from skfem_iga.fem.forms import laplace_beltrami
from skfem_iga.heat.lanczos import Lanczos
from skfem_iga.heat.system import SingleSystem, System, require_solver
from skfem_iga.heat.theta import ThetaScheme
from skfem_iga.support.arrays import Array, PointFunction
from skfem_iga.support.checks import evaluate_at, finite_array, positive_number
from skfem_iga.support.memory import require_memory

Integrator = Lanczos | ThetaScheme
Data = PointFunction | ArrayLike


class HeatEquation:
    """The problem ``du/dt - diffusivity * Laplace-Beltrami(u) = source``, ``u(0) = initial``.

    No heat crosses the boundary of an open surface. The data are in material coordinates: under
    a random deformation, each point of the reference surface takes its values along.

    Parameters
    ----------
    basis
        The basis on the reference surface.
    initial, source
        Each a function of points ``x`` of shape ``(3, ...)``, a number, or coefficients
        ``(basis.N,)``. A function as the initial value is projected in L2.
    diffusivity
        A positive number.

    Examples
    --------
    On the unit sphere, ``x[2]`` decays like ``exp(-2 t)``:

    >>> from skfem_iga import ElementNURBS, MeshNURBS
    >>> basis = BasisNURBS(MeshNURBS.init_sphere().refined(3), ElementNURBS(2))
    >>> u = HeatEquation(basis, initial=lambda x: x[2]).solve([0.5])
    >>> print(f"{basis.interpolator(u[0])([0, 0, 1]):.3f} {np.exp(-1):.3f}")
    0.368 0.368
    """

    def __init__(
        self,
        basis: BasisNURBS,
        *,
        initial: Data = 0.0,
        source: Data = 0.0,
        diffusivity: float = 1.0,
    ) -> None:
        require_whole_scalar_basis("basis", basis)
        if len(basis.W) < basis.Nbfun:
            raise ValueError(
                "basis has too few quadrature points for a regular mass matrix. "
                f"Use intorder={2 * basis.elem.degree} or more."
            )
        self._basis, self._diffusivity = basis, positive_number("diffusivity", diffusivity)
        self._source = _at_quadrature_points(basis, "source", source)
        if callable(initial):
            moments = self._integrated(_at_quadrature_points(basis, "initial", initial))
            gram = SingleSystem(self._mass, self._mass, moments, basis._space.components)
            self._initial = require_solver(gram, 0.0)(moments)[:, 0]
        else:
            self._initial = _coefficients(basis, "initial", initial)

    @property
    def basis(self) -> BasisNURBS:
        """The basis on the reference surface."""
        return self._basis

    def solve(self, times: ArrayLike, *, integrator: Integrator | None = None) -> Array:
        """Solve on the reference surface.

        Parameters
        ----------
        times
            The output times, from 0 up, in any order.
        integrator
            `Lanczos`, the default, or `ThetaScheme`.

        Returns
        -------
        numpy.ndarray
            The coefficients, ``(len(times), basis.N)``.

        Examples
        --------
        >>> from skfem_iga import ElementNURBS, MeshNURBS
        >>> basis = BasisNURBS(MeshNURBS.init_torus(), ElementNURBS(2))
        >>> HeatEquation(basis, initial=1.0, source=2.0).solve([0, 3])[:, 0].round(9)
        array([1., 7.])
        """
        schedule = Schedule(times, integrator)
        require_memory(
            3 * 8.0 * len(schedule.times) * self._basis.N, "The solution", "Ask for fewer times."
        )
        return schedule.integrate(self._system, self._initial, progress=True)[..., 0]

    @cached_property
    def _mass(self) -> Any:
        return mass.assemble(self._basis)

    @cached_property
    def _system(self) -> SingleSystem:
        stiffness = self._diffusivity * laplace_beltrami.assemble(self._basis)
        load = self._integrated(self._source)
        return SingleSystem(self._mass, stiffness, load, self._basis._space.components)

    def _integrated(self, values: Array) -> Array:
        return LinearForm(lambda v, _: values * v).assemble(self._basis)[:, None]


class Schedule:
    """Checked output times, and the integrator that reaches them."""

    def __init__(self, times: ArrayLike, integrator: Integrator | None) -> None:
        self.times = np.array(finite_array("times", times), ndmin=1)
        if self.times.ndim != 1 or not self.times.size:
            raise ValueError(
                f"times must be a list of one or more times, not shape {self.times.shape}."
            )
        if self.times.min() < 0:
            raise ValueError(f"times must not be negative, but one is {self.times.min():g}.")
        self._integrator = Lanczos() if integrator is None else integrator
        if not isinstance(self._integrator, Integrator):
            raise TypeError(
                f"integrator must be Lanczos(...) or ThetaScheme(...), not {integrator!r}."
            )
        self._integrator._check_times(self.times)
        self._increasing, self._places = np.unique(self.times, return_inverse=True)

    def integrate(self, system: System, initial: Array, progress: bool = False) -> Array:
        """Return the solutions ``(times, N, lanes)`` from the same coefficients in all lanes."""
        start = system.vectors(1)[0]
        start[:] = initial[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            solutions = self._integrator._integrate(system, start, self._increasing, progress)
        if not np.isfinite(solutions).all():
            raise ValueError("The solution overflows. Rescale the data or the geometry.")
        in_order = np.array_equal(self.times, self._increasing)
        return solutions if in_order else solutions[self._places]


def _coefficients(basis: BasisNURBS, name: str, data: Any) -> Array:
    values = finite_array(name, data)
    if not isinstance(data, Real) and values.shape != (basis.N,):
        raise ValueError(
            f"{name} must be a function of x, a number, or coefficients of shape ({basis.N},), "
            f"not shape {values.shape}."
        )
    return values * np.ones(basis.N)


def _at_quadrature_points(basis: BasisNURBS, name: str, data: Any) -> Array:
    if callable(data):
        return evaluate_at(name, data, np.asarray(basis.global_coordinates())).copy()
    return np.asarray(basis.interpolate(_coefficients(basis, name, data)))
