"""
Boundary conditions and a pulsing source
========================================

A cylindrical sleeve, made from its control points, is held at 20 degrees below and cooled by air
above. It conducts better towards the top, loses heat everywhere, and a heater pulses on one side.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfem_iga import (
    BasisNURBS,
    Dirichlet,
    ElementNURBS,
    Gaussian,
    HeatEquation,
    MeshNURBS,
    PatchNURBS,
    PointValue,
    RandomDeformation,
    Robin,
    Spatial,
    propagate,
    visuals,
)

square = np.array([[1, 1, 0, -1, -1, -1, 0, 1, 1], [0, 1, 1, 1, 0, -1, -1, -1, 0]])
sleeve = PatchNURBS(
    (2, 1),
    ([0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4], [0, 0, 1, 1]),
    np.stack([[*square, np.full(9, z)] for z in (0.0, 2.0)], axis=-1),
    weights=np.outer(1 / np.hypot(*square), [1, 1]),
)
rims = {"base": lambda x: x[2] < 1e-9, "top": lambda x: x[2] > 2 - 1e-9}
basis = BasisNURBS(MeshNURBS([sleeve]).refined(3).with_boundaries(rims), ElementNURBS(2))


def heater(x, t):
    """Heat a place in space, wherever the surface has moved."""
    return 200 * np.sin(np.pi * t) ** 2 * np.exp(-4 * ((x[0] - 1) ** 2 + (x[2] - 1.2) ** 2))


heat = HeatEquation(
    basis,
    initial=20.0,
    source=Spatial(heater),
    diffusivity=lambda x: 1 + x[2] / 2,
    reaction=0.1,
    boundary={"base": Dirichlet(20.0), "top": Robin(2.0, ambient=15.0)},
)
field = RandomDeformation.from_covariance(basis, Gaussian(0.06, 1.0), fixed="base")
sensor = {"sensor": PointValue([1, 0, 1.2])}
stats = propagate(heat, field, np.linspace(0, 2, 41), samples=64, rank=0, quantities=sensor)

assert stats.std(-1, [1, 0, 0]) < 1e-12
assert np.isclose(basis.interpolator(stats.mean[-1])([1, 0, 0]), 20)
visuals.plot(stats, time=32).show()

# %%

visuals.plot_quantity(stats, "sensor")
plt.show()
