"""The Lanczos approximation of the solution at times that share one shift.

With ``M + shift A = L L^T``, the matrix ``C = L^-1 M L^-T`` is symmetric, with eigenvalues
``z = 1 / (1 + shift lambda)`` in (0, 1]. With ``r = L^-1 (f - A u0)``::

    u(t) = u0 + L^-T g(C) r,    g(z) = t phi_1(-t lambda) / z.

After ``m`` Lanczos steps, ``g(C) r ~ |r| Q g(T) e_1`` for the tridiagonal ``T``. The error is
exactly ``|r| beta_m h(C) q_(m+1)``, with ``h(z) = e_m^T (g(T) - g(z)) (T - z)^-1 e_1``, so the
largest ``|h| sqrt(z)`` on (0, 1] bounds it in L2, with or without orthogonality of ``Q``.
"""

import numpy as np
from scipy.special import exprel

from skfem_iga.heat.system import Evolution, require_factor
from skfem_iga.support.arrays import Array

MAX_STEPS = 200
DECAY_FLOOR = 1e-3
_BOUND_POINTS = 24
_FASTEST_GAIN = 6  # A step seldom divides the error by more, so tests in between are skipped.
_FIRST_MARGIN = 0.4
_EPS = np.finfo(float).eps


def solutions_at(
    evolution: Evolution, initial: Array, residual: Array, times: Array, shift: float, tol: float
) -> Array:
    """Return ``u(t)`` for each time, given ``residual = f - A u0``.

    Each lane stops by its own error, so its result does not depend on the other lanes. Tests start
    where the run's first surface stopped, which was solved with a margin so that most pass there.
    """
    system, lanes = evolution.system, initial.shape[1]
    factor, weighted = require_factor(system, shift), system.mass(initial)
    initial_square = system.dot(initial, weighted)[:, None]
    # Each step's row ends with the norm for the next; the first holds the initial norm only.
    numbers, overlaps = np.zeros((MAX_STEPS + 2, 4, lanes)), np.zeros((MAX_STEPS + 1, lanes))
    scales, diagonal, norms = numbers[1:, 0], numbers[1:, 2], numbers[:, 3]
    coefficients = np.zeros((MAX_STEPS + 1, len(times), lanes))
    coefficients[0] = 1
    first_test = evolution.experience.get(shift, 1)
    if shift not in evolution.experience:
        tol *= _FIRST_MARGIN
    next_test, pending = np.full(lanes, first_test), np.ones(lanes, dtype=bool)
    # The vectors are u0 and each L^-T q; of the q, the last two and their successor are kept.
    vectors, recent = system.vectors(first_test + 4), system.vectors(3)
    vectors[0], recent[2] = initial, 0
    factor.forward(residual, recent[0])
    norms[0] = np.sqrt(system.dot(recent[0], recent[0]))

    for m in range(MAX_STEPS + 1):
        if m >= first_test and (due := pending & (next_test <= m)).any():
            if not np.isfinite(numbers[: m + 1]).all():
                raise ValueError("The solution overflows. Rescale the data or the geometry.")
            found, squares, bound = _approximate(
                diagonal[:m, due].T, norms[: m + 1, due].T, times, shift
            )
            found *= scales[:m, due].T[:, None]
            size = (
                initial_square[due] + squares + 2 * (found @ overlaps[:m, due].T[..., None])[..., 0]
            )
            allowed = tol * np.sqrt(np.maximum(size, DECAY_FLOOR**2 * initial_square[due]))
            excess = (bound / np.maximum(allowed, np.finfo(float).tiny + 1e-30 * bound)).max(axis=1)
            coefficients[1 : m + 1, :, due] = found.T
            pending[due] = excess > 1
            next_test[due] = m + np.log(excess.clip(1, 1e8)) // np.log(_FASTEST_GAIN)
            if not pending.any():
                evolution.experience.setdefault(shift, m)
                return system.combine(coefficients[: m + 1].swapaxes(0, 1), vectors[: m + 1])

        if m + 2 > len(vectors):
            vectors, earlier = system.vectors(2 * len(vectors)), vectors
            vectors[: m + 1] = earlier[: m + 1]
        q, successor = recent[m % 3], recent[(m + 1) % 3]
        np.divide(1, norms[m], out=scales[m], where=norms[m] > 0)
        numbers[m + 1, 1] = norms[m] * numbers[m, 0]
        factor.round_trip(q, vectors[m + 1], successor)
        overlaps[m] = system.dot(vectors[m + 1], weighted)
        system.lanczos_step(successor, q, recent[(m - 1) % 3], numbers[m + 1])
    raise RuntimeError(
        f"The Lanczos integrator did not reach its tolerance in {MAX_STEPS} steps. "
        "Raise its tol, or use ThetaScheme."
    )


def _response(z: Array, times: Array, shift: float) -> Array:
    """Return ``g``, with a new axis for the times before the last of ``z``."""
    z = z.clip(_EPS, 1)[..., None, :]
    return times[:, None] * exprel(times[:, None] * (z - 1) / (shift * z)) / z


def _approximate(
    diagonal: Array, norms: Array, times: Array, shift: float
) -> tuple[Array, Array, Array]:
    """Return the coefficients ``(lanes, times, m)``, the change's squared norm, and the bound."""
    lanes, m = diagonal.shape
    matrix, index = np.zeros((lanes, m, m)), np.arange(m)
    matrix[:, index, index], matrix[:, index[1:], index[:-1]] = diagonal, norms[:, 1:-1]
    ritz, vectors = np.linalg.eigh(matrix)
    at_ritz = _response(ritz, times, shift)
    modal = at_ritz * (vectors[:, :1] * norms[:, :1, None])
    squares = (modal**2 @ ritz[..., None])[..., 0]

    rates = np.exp(np.linspace(np.log(0.1 * shift / times[-1]), np.log(100), _BOUND_POINTS))
    z = np.concatenate([[0], 1 / (1 + rates), [1]])
    at_z = _response(z, times, shift)
    apart = ritz[..., None] - z
    inverse = 1 / np.where(np.abs(apart) > _EPS, apart, _EPS)
    terms = (vectors[:, 0] * vectors[:, -1])[..., None] * inverse
    h = at_ritz @ terms - at_z * terms.sum(axis=1, keepdims=True)
    # Below the rounding of these differences, further steps gain nothing.
    rounding = _EPS * (
        at_ritz @ np.abs(inverse) + at_z * np.abs(inverse).sum(axis=1, keepdims=True)
    )
    bound = ((np.abs(h) - rounding) * np.sqrt(z.clip(z[-2]))).max(axis=-1).clip(0)
    return modal @ vectors.mT, squares, bound * norms[:, :1] * norms[:, -1:]
