"""The Lanczos approximation of the solution at times that share one shift.

``B = (M + shift A)^-1 M`` is symmetric in the ``M`` inner product, with eigenvalues
``z = 1 / (1 + shift lambda)`` in (0, 1]. With ``v = (M + shift A)^-1 (f - A u0)``::

    u(t) = u0 + g(B) v,    g(z) = t phi_1(-t lambda) / z.

After ``m`` Lanczos steps, ``g(B) v ~ |v| V g(T) e_1`` for the tridiagonal ``T``. The error is
exactly ``|v| beta_m h(B) v_(m+1)``, with ``h(z) = e_m^T (g(T) - g(z)) (T - z)^-1 e_1``, so the
largest ``|h|`` on (0, 1] bounds it, with or without orthogonality of ``V``.
"""

import numpy as np
from scipy.special import exprel

from skfem_iga.heat.system import System, require_solver
from skfem_iga.support.arrays import Array

MAX_STEPS = 200
DECAY_FLOOR = 1e-3
_BOUND_POINTS = 24
_FASTEST_GAIN = 6  # A step seldom divides the error by more, so tests in between are skipped.
_EPS = np.finfo(float).eps


def change_from_initial(
    system: System, initial: Array, residual: Array, times: Array, shift: float, tol: float
) -> Array:
    """Return ``u(t) - u0`` for each time, given ``residual = f - A u0``.

    Each lane stops by its own error, so its result does not depend on the other lanes.
    """
    solve, lanes = require_solver(system, shift), initial.shape[1]
    weighted_initial = system.mass(initial)
    initial_square = system.dot(initial, weighted_initial)
    diagonal, norms, overlaps = np.zeros((3, MAX_STEPS + 1, lanes))
    coefficients = np.zeros((len(times), MAX_STEPS, lanes))
    next_test, pending = np.ones(lanes, dtype=int), np.ones(lanes, dtype=bool)
    vectors, vector = system.vectors(24), solve(residual)

    for m in range(MAX_STEPS + 1):
        weighted = system.mass(vector)
        norms[m] = np.sqrt(system.dot(vector, weighted).clip(0))
        if not np.isfinite(norms[m]).all():
            raise ValueError("The solution overflows. Rescale the data or the geometry.")
        if (due := pending & (next_test <= m)).any():
            found, bound = _approximate(diagonal[:m, due].T, norms[: m + 1, due].T, times, shift)
            square = initial_square[due, None]
            size = square + (found * (found + 2 * overlaps[:m, due].T[:, None])).sum(axis=-1)
            allowed = tol * np.sqrt(np.maximum(size, DECAY_FLOOR**2 * square))
            excess = (bound / np.maximum(allowed, np.finfo(float).tiny + 1e-30 * bound)).max(axis=1)
            coefficients[:, :m, due] = found.transpose(1, 2, 0)
            pending[due] = excess > 1
            next_test[due] = m + np.log(excess.clip(1, 1e8)) // np.log(_FASTEST_GAIN)
            if not pending.any():
                return system.combine(coefficients[:, :m], vectors[:m])

        if m + 2 > len(vectors):
            vectors, earlier = system.vectors(2 * len(vectors)), vectors
            vectors[:m] = earlier[:m]
        scale = np.divide(1, norms[m], out=np.zeros(lanes), where=norms[m] > 0)
        vectors[m] = system.combine(scale[None, None], vector[None])[0]
        overlaps[m] = system.dot(vectors[m], weighted_initial)
        vectors[m + 1] = solve(weighted)
        diagonal[m] = system.dot(vectors[m + 1], weighted) * scale**2
        recurrence = np.array([[-norms[m], -diagonal[m], scale]])[:, int(m == 0) :]
        vector = system.combine(recurrence, vectors[max(m - 1, 0) : m + 2])[0]
    raise RuntimeError(
        f"The Lanczos integrator did not reach tol={tol:g} in {MAX_STEPS} steps. "
        "Raise its tol, or use ThetaScheme."
    )


def _response(z: Array, times: Array, shift: float) -> Array:
    """Return ``g``, with a new axis for the times before the last of ``z``."""
    z = z.clip(_EPS, 1)[..., None, :]
    return times[:, None] * exprel(times[:, None] * (z - 1) / (shift * z)) / z


def _approximate(diagonal: Array, norms: Array, times: Array, shift: float) -> tuple[Array, Array]:
    """Return the coefficients ``(lanes, times, m)`` and the error bound ``(lanes, times)``."""
    lanes, m = diagonal.shape
    matrix, index = np.zeros((lanes, m, m)), np.arange(m)
    matrix[:, index, index], matrix[:, index[1:], index[:-1]] = diagonal, norms[:, 1:-1]
    ritz, vectors = np.linalg.eigh(matrix)
    at_ritz = _response(ritz, times, shift)
    coefficients = (at_ritz * vectors[:, :1]) @ vectors.swapaxes(1, 2) * norms[:, :1, None]

    rates = np.exp(np.linspace(np.log(0.1 * shift / times[-1]), np.log(100), _BOUND_POINTS))
    z = np.r_[0, 1 / (1 + rates), 1]
    at_z = _response(z, times, shift)
    apart = ritz[..., None] - z
    inverse = 1 / np.where(np.abs(apart) > _EPS, apart, _EPS)
    terms = (vectors[:, 0] * vectors[:, -1])[..., None] * inverse
    h = at_ritz @ terms - at_z * terms.sum(axis=1, keepdims=True)
    # Below the rounding of these differences, further steps gain nothing.
    rounding = _EPS * (
        at_ritz @ np.abs(inverse) + at_z * np.abs(inverse).sum(axis=1, keepdims=True)
    )
    bound = (np.abs(h) - rounding).max(axis=-1).clip(0)
    return coefficients, bound * norms[:, :1] * norms[:, -1:]
