"""All that a run leaves behind."""

from typing import Any, NamedTuple

from skfem_iga.ensemble.pattern import Pattern
from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.statistics.summary import Summary
from skfem_iga.support.arrays import Array

SETTINGS: dict[str, Any] = {
    "problem": str,
    "method": str,
    "sampler": str,
    "seed": int,
    "points_digest": str | None,
    "rank": int,
    "rank_tol": float | None,
    "rtol": float | None,
    "modes": int,
    "distribution": str,
    "expansion_error": float,
    "discretisation_error": float | None,
    "version": str,
}


class Record(NamedTuple):
    """A summary, and ``settings`` with the keys above.

    ``shift`` ``(times, N)`` and ``first_quantities`` are of the first sample, solved by itself.
    """

    basis: BasisNURBS
    pattern: Pattern
    times: Array
    shift: Array
    first_quantities: dict[str, Array]
    summary: Summary
    settings: dict[str, Any]
