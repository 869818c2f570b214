"""
From a scan to a result
=======================

A triangle mesh of a nut, which comes with PyVista, is fitted with spline patches that keep its
sharp edges. One side is warm at first.
"""

import numpy as np
from pyvista import examples

from skfem_iga import (
    BasisNURBS,
    ElementNURBS,
    Gaussian,
    HeatEquation,
    RandomDeformation,
    fit_surface,
    propagate,
    visuals,
)

scan = examples.load_nut()
mesh = fit_surface(scan).translated(-np.array(scan.center))
print(mesh)
visuals.plot(mesh).show()

# %%

basis = BasisNURBS(mesh, ElementNURBS(2))
assert np.isclose(basis.dx.sum(), scan.area, rtol=0.01)

size = scan.length
field = RandomDeformation.from_covariance(basis, Gaussian(std=size / 100, length=size / 3))
heat = HeatEquation(basis, initial=lambda x: 1.0 * (x[0] > 0))
stats = propagate(heat, field, [size**2 / 100], samples=128, rank=0)
assert 0 < stats.mean.min() < 0.5 < stats.mean.max() < 1

visuals.plot(stats).show()
