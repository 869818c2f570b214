"""Our files, through VTK's own readers."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
from skfem import ElementVector

from skfem_iga import (
    BasisNURBS,
    ElementNURBS,
    HeatEquation,
    MeshNURBS,
    RandomDeformation,
    propagate,
    write_vtk,
)
from tests import surfaces

SPHERE = BasisNURBS(MeshNURBS.init_sphere(), ElementNURBS(4, rational=True))
HEIGHT = SPHERE.project(lambda x: x[2])


@pytest.mark.parametrize(
    "patches", [list(map(surfaces.reoriented, SPHERE.mesh.patches, range(6))), [surfaces.globe()]]
)
def test_coarse_sphere_is_smooth_closed_and_oriented(patches):
    write_vtk("a.vtu", MeshNURBS(patches))
    grid = pyvista.read("a.vtu")
    assert np.linalg.norm(grid.cell_centers().points, axis=1).min() > 0.998
    assert set(grid.cell_data["patch"]) == set(range(len(patches)))
    corners = grid.cells_dict[pyvista.CellType.QUAD]
    edges = {(a, b) for cell in corners for a, b in zip(cell, np.roll(cell, -1), strict=True)}
    assert edges == {(b, a) for a, b in edges}
    a, b, c, d = grid.points[corners.T]
    assert ((np.cross(c - a, d - b) * a).sum(axis=1) > 0).all()


@pytest.mark.parametrize("name", ["u", "two words", '<a & "b">', "température θ", "path"])
def test_field_is_exact_at_the_points_under_any_name(name):
    write_vtk("a.vtu", SPHERE, **{name: HEIGHT})
    grid = pyvista.read("a.vtu")
    np.testing.assert_allclose(grid.point_data[name], grid.points[:, 2], atol=1e-10)


def test_vector_field_on_a_subset():
    basis = BasisNURBS(SPHERE.mesh, ElementVector(SPHERE.elem))
    write_vtk("a.vtu", basis.with_elements([2]), subdivisions=3, x=basis.project(lambda x: x))
    grid = pyvista.read("a.vtu")
    assert grid.cell_data["patch"].tolist() == [2] * 9
    np.testing.assert_allclose(grid.point_data["x"], grid.points, atol=1e-10)


def test_series_has_the_exact_times_mean_and_deviation():
    times = [1 / 3, 0.1]
    field = RandomDeformation.from_modes(SPHERE, [lambda x: 0.1 * x])
    stats = propagate(HeatEquation(SPHERE, initial=HEIGHT), field, times, samples=8)
    write_vtk("a & b.pvd", stats)
    reader = pyvista.get_reader("a & b.pvd")
    assert reader.time_values == sorted(times)
    reader.set_active_time_value(1 / 3)
    grid = reader.read()[0]
    x = grid.points.T[:, ::20]
    np.testing.assert_allclose(grid["mean"][::20], SPHERE.probes(x) @ stats.mean[0], atol=1e-10)
    np.testing.assert_allclose(grid["std"][::20], stats.std(0, x), atol=1e-10)


def test_series_on_a_basis():
    write_vtk("a.pvd", SPHERE, times=[0, 2], u=[HEIGHT, 3 * HEIGHT], fixed=HEIGHT)
    grid = pyvista.read("a_1.vtu")
    np.testing.assert_allclose(grid["u"], 3 * grid["fixed"], atol=1e-14)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.vtk", {}, "use .vtu"),
        ("a.pvd", {"u": HEIGHT}, "without times"),
        ("a.vtu", {"u": HEIGHT[1:]}, "u must be coefficients"),
        ("a.vtu", {"u": HEIGHT * np.nan}, "u must be finite"),
        ("a.vtu", {"times": [0, 1]}, "can hold one time"),
        ("a.pvd", {"times": [0, 1], "u": [HEIGHT]}, "1 rows for 2 times"),
        ("a.pvd", {"times": [0, 1], "u": [[1], [2]]}, "u must be coefficients"),
    ],
)
def test_bad_input_leaves_no_file(name, options, message):
    with pytest.raises(ValueError, match=message):
        write_vtk(name, SPHERE, **options)
    assert not list(Path().iterdir())
