"""The error of the mesh, from a few samples on a finer one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from skfem.models.poisson import mass

from skfem_iga.fem.evaluation import prolonged
from skfem_iga.heat.eigen import EigenProblem
from skfem_iga.sampling.model import Model, Samples
from skfem_iga.sampling.study import Study
from skfem_iga.statistics.accuracy import NEGLIGIBLE
from skfem_iga.support.arrays import Array
from skfem_iga.support.feedback import progress_bar
from skfem_iga.support.memory import require_memory


def discretisation_error(study: Study, points: Array, progress: bool) -> float:
    """Return the relative root-mean-square change under refinement, at the worst time.

    It is measured in L2; for an eigenvalue problem, on the eigenvalues.
    """
    finer = study.refined()
    require_memory(
        2 * finer.model.working_bytes, "The check on a finer mesh", "Drop discretisation_samples."
    )
    gram, squares = mass.assemble(finer.basis), np.zeros((2, 1))
    with progress_bar("Solving on a finer mesh", len(points), "samples", progress) as bar:
        for coarse, fine in zip(
            _solve(study.model, points), _solve(finer.model, points), strict=True
        ):
            if isinstance(study.problem, EigenProblem):
                before, after = (found.quantities["eigenvalues"] for found in (coarse, fine))
                squares = squares + (np.array([after - before, after]) ** 2).sum(axis=1)
            else:
                after = fine.coefficients.swapaxes(0, 1)
                before = prolonged(study.basis, finer.basis, coarse.coefficients.swapaxes(0, 1))
                squares = squares + [_squared_norms(gram, u) for u in (after - before, after)]
            bar.update(fine.coefficients.shape[-1])
    change, size = np.sqrt(squares.clip(0))
    return float((change / np.maximum(size, NEGLIGIBLE * size.max())).max()) if size.any() else 0.0


def _solve(model: Model, points: Array) -> Iterator[Samples]:
    return model.solve(0, points, lambda: None)


def _squared_norms(gram: Any, u: Array) -> Array:
    """Sum over the samples of ``u`` ``(N, times, samples)``."""
    return (u * (gram @ u.reshape(len(u), -1)).reshape(u.shape)).sum(axis=(0, 2))
