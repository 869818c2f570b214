"""The parameter points, drawn a block at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skfem_iga.deformation.field import RandomDeformation
from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import finite_array, whole_number

DEFAULT_SAMPLES = 1024
MAX_SAMPLES = 2**30
SAMPLERS = ("sobol", "halton", "mc")
_EDGE = 2.0**-32  # Keeps the quantiles of unbounded laws finite.


class ParameterPoints:
    """A sequence of ``count`` points that does not depend on how it is cut into blocks."""

    def __init__(
        self, field: RandomDeformation, sampler: Any, samples: int | None, seed: int
    ) -> None:
        self._field, self._sampler, self._seed = field, sampler, whole_number("seed", seed, 0)
        if samples is not None:
            samples = whole_number("samples", samples, 1, MAX_SAMPLES)
        if isinstance(sampler, str):
            if sampler not in SAMPLERS:
                raise ValueError(
                    f"sampler must be one of {SAMPLERS} or an array of points, not {sampler!r}."
                )
            self.count = samples or DEFAULT_SAMPLES
            return
        self._sampler = given = finite_array("sampler", sampler)
        if given.ndim != 2 or given.shape[1] != field.dim or not len(given):
            raise ValueError(
                f"An array as sampler must have shape (samples, {field.dim}), not {given.shape}."
            )
        if samples not in (None, len(given)):
            raise ValueError(
                f"sampler has {len(given)} points, but samples={samples}. Drop samples."
            )
        self.count = len(given)

    def blocks(self, size: int) -> Iterator[tuple[int, Array]]:
        """Yield the index of each block's first sample, and its points ``(n, dim)``."""
        draw = self._unit_cube() if isinstance(self._sampler, str) else None
        for start in range(0, self.count, size):
            if draw is None:
                yield start, self._sampler[start : start + size]
            else:
                uniform = draw(min(size, self.count - start)).clip(_EDGE, 1 - _EDGE)
                yield start, self._field.distribution.ppf(uniform)

    def _unit_cube(self) -> Callable[[int], Array]:
        from scipy.stats import qmc  # Slow to import.

        dim, rng = self._field.dim, np.random.default_rng(self._seed)
        if self._sampler == "mc":
            return lambda count: rng.random((count, dim))
        engine = (qmc.Sobol if self._sampler == "sobol" else qmc.Halton)(dim, rng=rng)
        # SciPy warns if a first draw is no power of two, which says nothing of the whole count.
        return lambda count: np.vstack([engine.random(1), engine.random(count - 1)])
