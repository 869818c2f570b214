"""
Stationary problems and eigenvalues
===================================

The sphere's eigenvalues ``l (l + 1)`` are multiple. A random shape splits them.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfem_iga import (
    BasisNURBS,
    EigenProblem,
    ElementNURBS,
    Gaussian,
    MeshNURBS,
    RandomDeformation,
    StationaryProblem,
    propagate,
    visuals,
)

basis = BasisNURBS(MeshNURBS.init_sphere().refined(3), ElementNURBS(2))
field = RandomDeformation.from_covariance(basis, Gaussian(0.05, 0.7), along_normal=True)

spectrum = EigenProblem(basis, count=16)
degrees = np.floor(np.sqrt(np.arange(16)))
assert np.allclose(spectrum.solve()[0], degrees * (degrees + 1), atol=5e-3)

visuals.plot_quantity(propagate(spectrum, field, samples=128, rank=0), "eigenvalues")
plt.show()

# %%
# On a closed surface the stationary solution has mean zero. Without deformation it is ``x y / 6``.

poisson = StationaryProblem(basis, source=lambda x: x[0] * x[1])
assert np.allclose(poisson.solve(), basis.project(lambda x: x[0] * x[1] / 6), atol=1e-4)

visuals.plot(propagate(poisson, field, samples=512)).show()
