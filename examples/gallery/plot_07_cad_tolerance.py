"""
A CAD part under manufacturing tolerance
========================================

A pipe bend comes from a STEP file. It is clamped to a hot flange, and elsewhere its wall is off by
0.3 mm along the normal. How likely is the far end to pass 54 degrees? This needs the ``cad`` extra.
"""

# sphinx_gallery_thumbnail_number = 2
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from OCP.BRepPrimAPI import BRepPrimAPI_MakeTorus
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

from skfem_iga import (
    BasisNURBS,
    Dirichlet,
    ElementNURBS,
    Gaussian,
    MeshNURBS,
    PointValue,
    RandomDeformation,
    StationaryProblem,
    propagate,
    visuals,
)

with TemporaryDirectory() as folder:
    path, writer = Path(folder, "bend.step"), STEPControl_Writer()
    writer.Transfer(BRepPrimAPI_MakeTorus(40.0, 10.0, np.pi / 2).Face(), STEPControl_AsIs)
    writer.Write(str(path))  # Your own file takes the place of these lines.
    mesh = MeshNURBS.load(path)

mesh = mesh.refined(4).with_boundaries({"flange": lambda x: x[1] < 1e-6})
print(mesh)
basis = BasisNURBS(mesh, ElementNURBS(2))
tolerance = RandomDeformation.from_covariance(
    basis, Gaussian(std=0.3, length=15.0), along_normal=True, fixed="flange", fade=10.0
)
visuals.plot_modes(tolerance).show()

# %%
# The wall loses heat to the air at 20 degrees. In millimetres and seconds:

loss = 0.03
bend = StationaryProblem(
    basis, diffusivity=50.0, reaction=loss, source=20 * loss, boundary={"flange": Dirichlet(100.0)}
)
stats = propagate(bend, tolerance, quantities={"end": PointValue([0, 40, 10])})
end = stats.quantities["end"]
print(f"Far end: {end.mean[0]:.2f} +- {end.std[0]:.2f} degrees")
print(f"Above 54 degrees: {end.exceedance(54)[0]:.1%} +- {end.exceedance_error(54)[0]:.1%}")

straight_fin = 20 + 80 / np.cosh(20 * np.pi * np.sqrt(loss / 50))
assert abs(end.mean[0] - straight_fin) < 2
assert stats.std(0, [50, 0, 0]) < 1e-10

visuals.plot(stats).show()
