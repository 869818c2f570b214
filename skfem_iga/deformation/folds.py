"""When a realisation counts as folded.

Project the deformed tangents on the mean surface's tangent plane: that is a 2 x 2 matrix, the
identity without deformation. A realisation folds or degenerates where its determinant or its
trace is not safely positive, so where the surface shrinks to nothing or turns by a right angle.
The lesser of the two is the *margin*.
"""

import numpy as np

from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import format_point

LEAST_MARGIN = 1e-6


def fold_margins(duals: Array, tangents: Array) -> Array:
    """Return each element's least margin, from the mean's duals and the deformed tangents."""
    (a, b), (c, d) = np.einsum("aieq,ibeq->abeq", duals, tangents)
    return np.minimum(a * d - b * c, a + d).min(axis=1)


def describe_fold(basis: BasisNURBS, margins: Array) -> str | None:
    """Say where the margins ``(elements,)`` show a fold, if they do."""
    worst = int(margins.argmin())
    if margins[worst] > LEAST_MARGIN:
        return None
    where = format_point(basis.mapping.F(np.full((2, 1), 0.5), np.array([worst])).ravel())
    return (
        f"folds or degenerates on patch {basis.mesh._grid.patch[worst]}, near x = {where}. "
        "Reduce the deformation's amplitude or std, or give it a longer correlation length."
    )


def refuse_fold(basis: BasisNURBS, margins: Array, sample: int) -> None:
    """Stop a run at a sample that folds."""
    if fold := describe_fold(basis, margins):
        raise ValueError(f"The surface of sample {sample} {fold}")
