"""Forms of the Laplace-Beltrami operator."""

from typing import Any

from skfem import BilinearForm, DiscreteField
from skfem.helpers import dot, grad

from skfem_iga.support.arrays import Array


@BilinearForm
def laplace_beltrami(u: DiscreteField, v: DiscreteField, w: Any) -> Array:
    """Integrate the product of the tangential gradients: the stiffness matrix of a surface.

    Examples
    --------
    >>> from skfem_iga import BasisNURBS, ElementNURBS, MeshNURBS
    >>> basis = BasisNURBS(MeshNURBS.init_sphere(), ElementNURBS(2))
    >>> laplace_beltrami.assemble(basis).shape
    (26, 26)
    """
    return dot(grad(u), grad(v))


laplace_beltrami.__doc__ = laplace_beltrami.form.__doc__
