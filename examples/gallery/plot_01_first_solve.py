r"""
A first Laplace-Beltrami solve
==============================

An ordinary scikit-fem script, on an exact sphere. We solve :math:`u - \Delta u = 13 xyz`, whose
solution is :math:`xyz`.
"""

import numpy as np
from skfem import Functional, LinearForm, solve
from skfem.models.poisson import mass

from skfem_iga import BasisNURBS, ElementNURBS, MeshNURBS, laplace_beltrami
from skfem_iga.visuals import plot


@LinearForm
def load(v, w):
    return 13 * np.prod(w.x, axis=0) * v


@Functional
def squared_error(w):
    return (w.u - np.prod(w.x, axis=0)) ** 2


errors = []
for level in (3, 4):
    basis = BasisNURBS(MeshNURBS.init_sphere().refined(level), ElementNURBS(2), intorder=7)
    u = solve(mass.assemble(basis) + laplace_beltrami.assemble(basis), load.assemble(basis))
    errors.append(np.sqrt(squared_error.assemble(basis, u=basis.interpolate(u))))

order = np.log2(errors[0] / errors[1])
print(f"Error {errors[1]:.1e}, order {order:.2f}")
assert order > 2.9

plot(basis, u, outlines=True).show()
