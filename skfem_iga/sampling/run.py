"""The main job."""

import logging
import math

from numpy.typing import ArrayLike

from skfem_iga.deformation.field import RandomDeformation
from skfem_iga.ensemble.lanes import LANES
from skfem_iga.heat.equation import HeatEquation, Integrator, Schedule
from skfem_iga.sampling.model import EnsembleModel
from skfem_iga.sampling.points import ParameterPoints
from skfem_iga.sampling.workers import available_cores, summarise
from skfem_iga.statistics.compressor import BLOCK, compressor_bytes
from skfem_iga.statistics.result import Statistics
from skfem_iga.statistics.summary import Summary
from skfem_iga.support.checks import instance, whole_number
from skfem_iga.support.feedback import progress_bar
from skfem_iga.support.memory import memory_limit, require_memory

logger = logging.getLogger(__name__)

_BLOCK_BYTES = 2**29


def propagate(
    heat: HeatEquation,
    field: RandomDeformation,
    times: ArrayLike,
    *,
    samples: int | None = None,
    rank: int = 100,
    sampler: str | ArrayLike = "sobol",
    seed: int = 0,
    workers: int | None = None,
    integrator: Integrator | None = None,
    progress: bool = True,
) -> Statistics:
    """Solve the heat equation on many random surfaces, and return the solution's statistics.

    Memory does not grow with the number of samples. For any number of workers, the same seed
    gives the same mean and deviation to rounding, and the same correlation to its truncation error.

    Parameters
    ----------
    heat
        The equation on the reference surface.
    field
        The deformation, made on the equation's mesh or on one that it refines.
    times
        The output times.
    samples
        The number of surfaces: by default 1024, or the length of an array as ``sampler``.
        Sobol' points are most accurate in powers of two.
    rank
        The most vectors that the covariance keeps for each time. With 0, only the mean and the
        deviation are kept.
    sampler
        ``"sobol"`` or ``"halton"`` (both scrambled), ``"mc"`` for Monte Carlo, or parameter points
        ``(samples, field.dim)``, which are used as they are, with equal weights.
    seed
        The seed of the scrambling or of the random numbers.
    workers
        The number of threads; by default one for each core, as far as memory allows.
    integrator
        `Lanczos`, the default, or `ThetaScheme`.
    progress
        Whether a run of over two seconds shows a bar on standard error.

    Raises
    ------
    ValueError
        If a surface folds or degenerates at a quadrature point. No sample is ever dropped.
    MemoryError
        Before the run, if it cannot fit.

    Examples
    --------
    >>> from skfem_iga import *
    >>> basis = BasisNURBS(MeshNURBS.init_sphere().refined(2), ElementNURBS(2))
    >>> heat = HeatEquation(basis, initial=lambda x: x[2])
    >>> field = RandomDeformation.from_covariance(basis, Gaussian(std=0.05, length=1.0))
    >>> propagate(heat, field, [0.5, 1.0], samples=64, rank=20)
    <Statistics of 64 samples, 2 times, 152 unknowns>
    """
    instance("heat", heat, HeatEquation)
    instance("field", field, RandomDeformation)
    schedule, points = Schedule(times, integrator), ParameterPoints(field, sampler, samples, seed)
    count, size = len(schedule.times), heat.basis.N
    rank = min(whole_number("rank", rank, 0), size, points.count)
    threads = available_cores() if workers is None else whole_number("workers", workers, 1, 4096)
    model = EnsembleModel(heat, field, schedule)

    batches = min(BLOCK // LANES, math.ceil(points.count / threads / LANES))
    block = LANES * max(1, min(batches, _BLOCK_BYTES // (8 * count * size * LANES)))
    kept = count * (len(model.pattern.columns) + size * (block + 3))
    each = model.batch_bytes + 8.0 * kept + compressor_bytes(rank, count, size)
    threads = min(threads, math.ceil(points.count / block))
    if workers is None:
        threads = max(1, min(threads, int(memory_limit() / 2 / each)))
    require_memory(
        threads * each,
        f"A run with {count} times, {size} unknowns, rank={rank} and workers={threads}",
        "Lower rank or workers, or ask for fewer times.",
    )

    logger.info("Solving %d samples in blocks of %d on %d threads.", points.count, block, threads)
    summaries = [Summary(model.pattern, count, rank) for _ in range(threads)]
    with progress_bar("Sampling", points.count, "samples", progress) as bar:
        summary = summarise(model, points.blocks(block), summaries, bar.update)
    return Statistics(heat.basis, schedule.times, summary)
