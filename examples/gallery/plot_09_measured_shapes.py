"""
A deformation learned from measured shapes
==========================================

Twelve rings stand in for measurements: they share one patch layout, and differ in both radii and
in height. Their mean and covariance give a random surface with as many modes as they need.
"""

import numpy as np

from skfem_iga import (
    BasisNURBS,
    ElementNURBS,
    HeatEquation,
    MeshNURBS,
    RandomDeformation,
    propagate,
    visuals,
)

measured = np.random.default_rng(0).normal([2.0, 0.5, 1.0], [0.1, 0.05, 0.15], size=(12, 3))
shapes = [
    MeshNURBS.init_torus(major_radius=major, minor_radius=minor).scaled([1, 1, height])
    for major, minor, height in measured
]
basis = BasisNURBS(MeshNURBS.init_torus().refined(2), ElementNURBS(2))
field = RandomDeformation.from_shapes(basis, shapes)
assert field.dim == 3
visuals.plot_modes(field).show()

# %%
# On the outer equator, the modes reproduce the scatter of the outer radius.

radial = field.modes[:, 0] @ basis.probes([2.5, 0, 0]).toarray()[0]
assert np.isclose(np.linalg.norm(radial), measured[:, :2].sum(axis=1).std(ddof=1), rtol=1e-3)

visuals.plot(propagate(HeatEquation(basis, initial=lambda x: x[0]), field, [2], samples=256)).show()
