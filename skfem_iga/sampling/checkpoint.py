"""Saving a run as it goes, and taking it up again."""

import hashlib
from pathlib import Path

import numpy as np

from skfem_iga.sampling.points import ParameterPoints
from skfem_iga.statistics.record import Record
from skfem_iga.statistics.storage import read_record, write_record
from skfem_iga.statistics.summary import Summary
from skfem_iga.support.arrays import Array
from skfem_iga.support.files import FilePath, in_a_folder, remove_leftovers, require_writable

_MUST_AGREE = ("problem", "method", "sampler", "seed", "rank", "modes", "distribution")
_SAME_SOLUTION = 1e-9


class Checkpoint:
    """A result file that holds the first samples of the run ``fresh``.

    Functions cannot be compared, so a problem is known by what it gives for the first sample.
    """

    def __init__(self, path: FilePath, fresh: Record, points: ParameterPoints) -> None:
        self.path, self._fresh, self._points = in_a_folder(path), fresh, points
        self._saved = 0

    def resume(self, most: int) -> Record:
        """Return the run as far as the file has it. Nothing is changed unless it is this run's."""
        record = self._fresh
        if Path(self.path).exists():
            found = read_record(self.path)
            if difference := self._difference(found):
                raise ValueError(
                    f"The checkpoint {self.path} is of another run: {difference}. It is left as it "
                    "is. Give another path, or delete the file."
                )
            if (count := found.summary.count) > most:
                raise ValueError(
                    f"The checkpoint {self.path} already holds {count} samples, more than "
                    f"samples={most}. Ask for at least as many, or read it with Statistics.load."
                )
            record, self._saved = record._replace(shift=found.shift, summary=found.summary), count
        require_writable(self.path)
        remove_leftovers(self.path)
        self._fresh = record
        return record

    def save(self, summary: Summary) -> None:
        if summary.count > self._saved and summary.is_whole:
            settings = self._fresh.settings | {
                "points_digest": points_digest(self._points, summary.count),
                "rank_tol": None,
            }
            write_record(self.path, self._fresh._replace(summary=summary, settings=settings))
            self._saved = summary.count

    def _difference(self, found: Record) -> str | None:
        fresh, theirs = self._fresh, found.settings
        for name in _MUST_AGREE:
            if theirs[name] != fresh.settings[name]:
                return f"its {name} is {theirs[name]}, not {fresh.settings[name]}"
        if theirs["rank_tol"] is not None:
            return "its rank was cut by rank_tol, so it cannot be extended"
        if theirs["points_digest"] != points_digest(self._points, found.summary.count):
            return "its parameter points differ"
        if not np.array_equal(found.times, fresh.times):
            return "its times differ"
        one, two = found.basis, fresh.basis
        same_mesh = one.mesh._grid == two.mesh._grid and one.mesh._surface.coincides_with(
            two.mesh._surface
        )
        if not same_mesh or not np.array_equal(one.element_dofs, two.element_dofs):
            return "its surface or basis differs"
        if not _agree(found.shift, fresh.shift):
            return "its first sample differs, so its data or its deformation do"
        if found.first_quantities.keys() != fresh.first_quantities.keys() or not all(
            _agree(found.first_quantities[name], values, np.abs(fresh.shift).max())
            for name, values in fresh.first_quantities.items()
        ):
            return "its quantities differ"
        return None


def points_digest(points: ParameterPoints, count: int) -> str | None:
    """Return a hash of the first of the points that a user gave."""
    if points.given is None:
        return None
    return hashlib.sha256(points.given[:count].astype("<f8").tobytes()).hexdigest()


def _agree(first: Array, second: Array, noise: float = 0.0) -> bool:
    """Compare; what should be zero is only the rounding of a solution of size ``noise``."""
    size = max(np.abs(first).max(initial=0), 1e-5 * noise)
    return first.shape == second.shape and bool(
        (abs(first - second) <= _SAME_SOLUTION * size).all()
    )
