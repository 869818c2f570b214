"""Samples per yardstick for the paper's experiments, on one core.

A yardstick is the time of 1000 Crank-Nicolson steps with SciPy on the same basis, which is about
what the paper's C++ takes for one sample.
"""

import argparse
import resource
import time

import numpy as np
from scipy.sparse.linalg import splu
from scipy.stats import uniform
from skfem.models.poisson import mass
from threadpoolctl import threadpool_limits

from skfem_iga import (
    BasisNURBS,
    ElementNURBS,
    HeatEquation,
    MeshNURBS,
    RandomDeformation,
    laplace_beltrami,
    propagate,
)

SHAPES = {"sphere": MeshNURBS.init_sphere, "pipe": MeshNURBS.init_pipe}
TIMES = np.linspace(0.1, 1, 10)


def covariance(x, y):
    squared = ((x - y) ** 2).sum(axis=0)
    matrix = np.multiply.outer(np.eye(3), 1e-2 * np.exp(-0.5 * squared))
    matrix[0, 2] = matrix[2, 0] = 1e-6 * np.exp(-0.005 * squared)
    return matrix


def yardstick(basis):
    """Return the seconds of the fastest of three runs."""
    gram, half_step = mass.assemble(basis), 0.5e-3 * laplace_beltrami.assemble(basis)
    explicit = (gram - half_step).tocsr()
    implicit = splu(
        (gram + half_step).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    seconds = []
    for _ in range(3):
        u, start = basis.doflocs[2], time.perf_counter()
        for _ in range(1000):
            u = implicit.solve(explicit @ u)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def measure(name, options):
    basis = BasisNURBS(SHAPES[name]().refined(4), ElementNURBS(2))
    heat = HeatEquation(
        basis, initial=lambda x: x[2], source=lambda x: np.prod(np.sin(np.pi * x), axis=0)
    )
    field = RandomDeformation.from_covariance(
        basis, covariance, tol=1e-4, distribution=uniform(-1, 2)
    )
    propagate(heat, field, TIMES, samples=8)  # Compiles the kernels.
    unit, start = yardstick(basis), time.perf_counter()
    propagate(
        heat, field, TIMES, samples=options.samples, rank=options.rank, workers=options.workers
    )
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts KiB.
    print(
        f"{name}: {basis.N} unknowns, {field.dim} modes, yardstick {unit:.3f} s, "
        f"run {seconds:.1f} s, "
        f"{options.samples * unit / seconds:.0f} samples per yardstick, peak memory {peak:.2f} GB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--samples", type=int, default=8192)
    parser.add_argument("--rank", type=int, default=200)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for shape in arguments.shapes:
            measure(shape, arguments)
