import numpy as np
import pytest

from skfem_iga import BasisNURBS, ElementNURBS, MeshNURBS
from tests.surfaces import area

T = np.linspace(0, 1, 9)


def points(mesh):
    return np.hstack([patch.evaluate(T, T).reshape(3, -1) for patch in mesh.patches])


def test_sphere_is_exact():
    mesh = MeshNURBS.init_sphere(radius=3.0)
    np.testing.assert_allclose(np.linalg.norm(points(mesh), axis=0), 3, rtol=1e-14)
    assert area(mesh) == pytest.approx(36 * np.pi, rel=1e-12)


def test_torus_is_exact():
    mesh = MeshNURBS.init_torus(major_radius=3.0, minor_radius=1.0)
    x, y, z = points(mesh)
    np.testing.assert_allclose(np.hypot(np.hypot(x, y) - 3, z), 1, rtol=1e-14)
    assert area(mesh) == pytest.approx(12 * np.pi**2, rel=1e-12)


def test_pipe_is_exact_and_closed():
    mesh = MeshNURBS.init_pipe(length=2.0, inner_radius=1.0, outer_radius=3.0)
    assert area(mesh) == pytest.approx(2 * np.pi * (4 * 2 + 8), rel=1e-12)
    assert len(mesh.boundary_facets()) == 0


@pytest.mark.parametrize(
    ("make", "count"), [(MeshNURBS.init_sphere, 1736), (MeshNURBS.init_pipe, 6936)]
)
def test_unknowns_are_the_papers(make, count):
    assert count == BasisNURBS(make().refined(4), ElementNURBS(2)).N


def test_impossible_sizes_are_refused():
    with pytest.raises(ValueError, match="radius must be positive"):
        MeshNURBS.init_sphere(radius=0)
    with pytest.raises(ValueError, match="inner_radius .* less than outer_radius"):
        MeshNURBS.init_pipe(inner_radius=0.5)
