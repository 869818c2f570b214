"""Moving the control points: close to the scan, with square and even parameter lines.

Least squares alone folds the patches. Here each sample also pays ``e**2`` for the distortion::

    e = ((1 - a) (|u|**2 + |v|**2) / 2 + a (J**2 + 1) / 2) / J,    J = n . (u x v),

where ``u`` and ``v`` are the tangents over their usual lengths on the patch, and ``n`` is the
scan's normal. As a divisor, ``J`` becomes ``(J + sqrt(J**2 + eps**2)) / 2``, which is positive
on a fold too, so that folds come undone (Garanzha et al.'s regularisation).
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from skfem_iga.fitting.layout import Layout
from skfem_iga.fitting.net import Net, Samples
from skfem_iga.fitting.target import Springs, Target
from skfem_iga.fitting.triangles import dot, length, normalised
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import kernel

_EVENNESS = 0.15
_CLOSENESS = 0.3
_DAMPING = 0.003
_AT_CORNERS = 100.0
_STEPS = 30


class Polisher:
    """Fits nets on one layout, each starting from what the last one matched."""

    def __init__(self, target: Target, layout: Layout) -> None:
        self._target, self._layout = target, layout
        self._normals = [grid[..., 3:] for grid in layout.grids]
        anchors = np.reshape(list(layout.anchors.values()), (-1, 3))
        self._arcs = dict(zip(layout.anchors, target.arcs_at(anchors), strict=True))
        self._corners = np.array([_four_corners(grid[..., :3]) for grid in layout.grids])

    def polished(self, net: Net, rounds: int, least_rms: float) -> tuple[Net, float]:
        """Match and minimise in turn; also return an estimate of the distance."""
        samples = Samples(net, np.maximum(3 * net.spans, 6))
        matrices = [samples.matrix(*orders) for orders in ((0, 0), (1, 0), (0, 1))]
        squares = [matrix.multiply(matrix).T for matrix in matrices]
        normals, points = normalised(samples.interpolated(self._normals)), net.points
        for step in range(rounds + 1):
            x, u, v = (matrix @ points for matrix in matrices)
            own = normalised(np.cross(u, v))
            spacing = (np.column_stack([length(u), length(v)]) / (samples.shapes - 1)[samples.patch])
            normals = normalised(normals + 2 * own * (dot(own, normals) > 0)[:, None])
            springs, matched, rms = self._target.springs(x, normals, spacing.max(axis=1))
            normals = normalised(normals + matched * (dot(matched, normals) > -0.5)[:, None])
            if step == rounds:
                break
            self._hold_curves(springs, samples, x)
            springs.stiffness[:] += _DAMPING * np.eye(3)
            weight = _CLOSENESS / max(rms, least_rms) ** 2
            scales = 1 / _usual_lengths(samples, u, v)
            eps = max(0.2 * 0.5**step, 0.01) if net.spans.min() == 1 else 0.01
            terms = x, weight * springs.stiffness, weight * springs.force, normals, scales
            blocks = (squares[0] @ terms[1].reshape(-1, 9)).reshape(-1, 3, 3)
            bending = squares[1] @ scales[:, 0] ** 2 + squares[2] @ scales[:, 1] ** 2
            points = _minimised(points, blocks + 2 * bending[:, None, None] * np.eye(3), samples, terms, eps)
        self._normals = samples.grids(normals)
        return replace(net, points=points), rms

    def _hold_curves(self, springs: Springs, samples: Samples, x: Array) -> None:
        if not self._arcs:
            return
        rows = [side.of(samples.grid(side.patch)) for side in self._arcs]
        numbers = np.repeat(list(self._arcs.values()), [len(row) for row in rows])
        self._target.tie_to_curves(springs, x, np.concatenate(rows), numbers)
        held = self._target.is_corner(self._corners)
        at = np.array([_four_corners(samples.grid(patch)) for patch in range(len(held))])[held]
        springs.stiffness[at] += _AT_CORNERS * np.eye(3)
        springs.force[at] += _AT_CORNERS * (self._corners[held] - x[at])


def _four_corners(grid: Array) -> Array:
    return grid[[0, 0, -1, -1], [0, -1, 0, -1]]


def _usual_lengths(samples: Samples, u: Array, v: Array) -> Array:
    """Return each patch's mean tangent lengths, drawn a little towards a square."""
    counts = np.diff(samples.starts)
    means = np.column_stack([np.bincount(samples.patch, length(t)) / counts for t in (u, v)]) + 1e-9
    return (means**0.9 * means[:, ::-1] ** 0.1)[samples.patch]


def _minimised(
    points: Array, blocks: Array, samples: Samples, terms: tuple[Array, ...], eps: float
) -> Array:
    """Take quasi-Newton steps, in variables scaled by each control point's block of the Hessian."""
    roots = np.linalg.inv(np.linalg.cholesky(blocks))
    tables = samples.controls, samples.along_u, samples.along_v

    def moved(steps: Array) -> Array:
        return points + np.einsum("nij,ni->nj", roots, steps.reshape(-1, 3))

    def cost(steps: Array) -> tuple[float, Array]:
        gradient = np.zeros(points.shape)
        energy = _energy(moved(steps), tables, terms, eps, gradient)
        return energy, np.einsum("nij,nj->ni", roots, gradient).ravel()

    options = {"maxiter": _STEPS, "maxcor": 5}
    return moved(minimize(cost, np.zeros(points.size), jac=True, method="L-BFGS-B", options=options).x)


@kernel
def _energy(
    points: Array, tables: tuple[Array, ...], terms: tuple[Array, ...], eps: float, gradient: Array
) -> float:
    controls, along_u, along_v = tables
    start, stiffness, force, normals, scales = terms
    total, a = 0.0, _EVENNESS
    frame, slope = np.empty((3, 3)), np.empty((3, 3))
    for s in range(len(controls)):
        for c in range(3):
            x = du = dv = 0.0
            for i in range(4):
                row = row_dv = 0.0
                for j in range(4):
                    coordinate = points[controls[s, 4 * i + j], c]
                    row += along_v[s, 0, j] * coordinate
                    row_dv += along_v[s, 1, j] * coordinate
                x += along_u[s, 0, i] * row
                du += along_u[s, 1, i] * row
                dv += along_u[s, 0, i] * row_dv
            frame[0, c], frame[1, c], frame[2, c] = x - start[s, c], du * scales[s, 0], dv * scales[s, 1]

        jacobian = stretch = 0.0
        for c in range(3):
            p, q = (c + 1) % 3, (c + 2) % 3
            slope[1, c] = frame[2, p] * normals[s, q] - frame[2, q] * normals[s, p]
            slope[2, c] = normals[s, p] * frame[1, q] - normals[s, q] * frame[1, p]
            jacobian += frame[1, c] * slope[1, c]
            stretch += frame[1, c] ** 2 + frame[2, c] ** 2
        root = np.sqrt(jacobian**2 + eps**2)
        divisor = (jacobian + root) / 2
        e = ((1 - a) * stretch + a * (jacobian**2 + 1)) / (2 * divisor)
        by_jacobian = 2 * e * (a * jacobian / divisor - e / root)
        by_tangent = 2 * e * (1 - a) / divisor
        total += e * e

        for c in range(3):
            pull = -force[s, c]
            for k in range(3):
                pull += stiffness[s, c, k] * frame[0, k]
            total += (pull - force[s, c]) * frame[0, c]
            du = scales[s, 0] * (by_tangent * frame[1, c] + by_jacobian * slope[1, c])
            dv = scales[s, 1] * (by_tangent * frame[2, c] + by_jacobian * slope[2, c])
            for i in range(4):
                row = 2 * pull * along_u[s, 0, i] + du * along_u[s, 1, i]
                row_dv = dv * along_u[s, 0, i]
                for j in range(4):
                    share = row * along_v[s, 0, j] + row_dv * along_v[s, 1, j]
                    gradient[controls[s, 4 * i + j], c] += share
    return total
