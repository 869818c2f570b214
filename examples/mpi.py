"""A run on MPI ranks: ``mpiexec -n 3 python -m mpi4py.futures examples/mpi.py``."""

from mpi4py.futures import MPIPoolExecutor

from skfem_iga import (
    BasisNURBS,
    ElementNURBS,
    Gaussian,
    HeatEquation,
    MeshNURBS,
    RandomDeformation,
    propagate,
)

if __name__ == "__main__":  # The other ranks import this file too.
    basis = BasisNURBS(MeshNURBS.init_sphere().refined(3), ElementNURBS(2))
    heat = HeatEquation(basis, initial=lambda x: x[2])
    field = RandomDeformation.from_covariance(basis, Gaussian(std=0.05, length=1.0))
    with MPIPoolExecutor() as executor:
        stats = propagate(heat, field, [0.5, 1.0], samples=4096, executor=executor)
    print(stats)
    assert abs(stats.mean - propagate(heat, field, [0.5, 1.0], samples=4096).mean).max() < 1e-12
