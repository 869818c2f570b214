"""The compiled kernels, against scikit-fem and SciPy."""

import numpy as np
import pytest
from skfem import LinearForm
from skfem.models.poisson import mass

from skfem_iga import BasisNURBS, ElementNURBS, MeshNURBS, RandomDeformation, laplace_beltrami
from skfem_iga.ensemble.assembly import Assembler
from skfem_iga.ensemble.batch import BatchSystem
from skfem_iga.ensemble.lanes import LANES
from skfem_iga.ensemble.symbolic import Symbolic
from tests import surfaces

MESHES = {
    "sphere": MeshNURBS.init_sphere().refined(),
    "globe": MeshNURBS([surfaces.globe()]),
    "book": MeshNURBS(surfaces.book()).refined(),
}


def batch(basis, field, y, source):
    assembler = Assembler.prepare(basis, field, source, 0.7)
    system = BatchSystem(assembler, Symbolic.analyse(assembler.pattern), basis._space.components)
    system.assemble(field.modes.T @ y)
    return system, assembler.pattern.symmetric_matrix


def random_field(basis, rng):
    modes = 2e-3 * rng.normal(size=(4, 3, basis.N))
    return RandomDeformation.from_modes(basis, modes[1:], mean=modes[0])


def assert_close(found, expected):
    assert abs(found - expected).max() <= 1e-12 * abs(expected).max()


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("name", "rational", "finer"),
    [("sphere", False, 0), ("globe", False, 1), ("globe", True, 0), ("book", False, 0)],
)
def test_matrices_equal_scikit_fems_on_the_realisation(name, rational, finer, degree):
    rng, element = np.random.default_rng(degree), ElementNURBS(degree, rational=rational)
    field = random_field(BasisNURBS(MESHES[name], ElementNURBS(2) if finer else element), rng)
    basis, y = BasisNURBS(MESHES[name].refined(finer), element), rng.normal(size=(3, LANES))
    source = rng.normal(size=basis.dx.shape)
    system, matrix = batch(basis, field, y, source)
    for lane in (0, LANES - 1):
        moved = BasisNURBS(field.realize(y[:, lane]).refined(finer), element)
        assert_close(matrix(system.mass_values[:, lane]), mass.assemble(moved))
        assert_close(
            matrix(system.stiffness_values[:, lane]), 0.7 * laplace_beltrami.assemble(moved)
        )
        assert_close(system.load[:, lane], LinearForm(lambda v, _: source * v).assemble(moved))


@pytest.mark.parametrize(("degree", "level"), [(1, 0), (2, 3), (4, 1)])
def test_products_and_solves_equal_scipys(degree, level):
    rng = np.random.default_rng(0)
    basis = BasisNURBS(MeshNURBS.init_pipe().refined(level), ElementNURBS(degree))
    field = RandomDeformation.from_modes(basis, [lambda x: 0.1 * x])
    system, matrix = batch(basis, field, rng.normal(size=(1, LANES)), basis.dx)
    x = rng.normal(size=(basis.N, LANES))
    product, solution = system.operator(0.01)(x), system.solver(0.01)(x)
    for lane in range(LANES):
        shifted = matrix(system.mass_values[:, lane] + 0.01 * system.stiffness_values[:, lane])
        assert_close(product[:, lane], shifted @ x[:, lane])
        np.testing.assert_allclose(shifted @ solution[:, lane], x[:, lane], atol=1e-10)
    assert system.solver(-1.0) is None
