"""From parameter points to solutions, on the vectorised path."""

from collections.abc import Callable

import numpy as np

from skfem_iga.deformation.field import RandomDeformation
from skfem_iga.deformation.folds import LEAST_MARGIN, describe_fold
from skfem_iga.ensemble.assembly import Assembler
from skfem_iga.ensemble.batch import BatchSystem
from skfem_iga.ensemble.lanes import LANES
from skfem_iga.ensemble.symbolic import Symbolic
from skfem_iga.heat.equation import HeatEquation, Schedule
from skfem_iga.support.arrays import Array

_DISPLACED_AT_ONCE = 8 * LANES


class EnsembleModel:
    """All that the samples of one run share. It is only read, so threads can share it too."""

    def __init__(self, heat: HeatEquation, field: RandomDeformation, schedule: Schedule) -> None:
        self._basis, self._initial = heat.basis, heat._initial
        self._modes, self._schedule = field._modes.reshape(-1, field.dim), schedule
        self._assembler = Assembler.prepare(heat.basis, field, heat._source, heat._diffusivity)
        self.pattern = self._assembler.pattern
        self._symbolic = Symbolic.analyse(self.pattern)

    @property
    def batch_bytes(self) -> float:
        """An estimate of the memory that solving one batch takes."""
        vectors = 60 + 3 * len(self._schedule.times)
        entries = (
            self._symbolic.values + 4 * len(self.pattern.columns) + vectors * self.pattern.size
        )
        return 8.0 * (LANES * entries + _DISPLACED_AT_ONCE * len(self._modes))

    def solve(self, first: int, points: Array, advance: Callable[[int], None]) -> Array:
        """Return the solutions ``(times, N, samples)`` for the samples from index ``first`` on.

        ``advance`` is told how many more are done after each batch.
        """
        system = BatchSystem(self._assembler, self._symbolic, self._basis._space.components)
        snapshots = np.empty((len(self._schedule.times), self.pattern.size, len(points)))
        # Spare lanes repeat the last sample, so they fail only if it does.
        padded = np.pad(points, ((0, -len(points) % LANES), (0, 0)), mode="edge")
        for start in range(0, len(points), LANES):
            if (offset := start % _DISPLACED_AT_ONCE) == 0:
                displacements = self._modes @ padded[start : start + _DISPLACED_AT_ONCE].T
            margins = system.assemble(displacements[:, offset : offset + LANES])
            self._refuse_folds(first + start, margins)
            count = min(LANES, len(points) - start)
            solutions = self._schedule.integrate(system, self._initial)
            snapshots[..., start : start + count] = solutions[..., :count]
            advance(count)
        return snapshots

    def _refuse_folds(self, first: int, margins: Array) -> None:
        if not (margins > LEAST_MARGIN).all():
            lane = int((margins > LEAST_MARGIN).all(axis=0).argmin())
            fold = describe_fold(self._basis, margins[:, lane])
            raise ValueError(f"The surface of sample {first + lane} {fold}")
