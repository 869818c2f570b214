"""Mass, stiffness and quadrature weights on eight displaced surfaces at once."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skfem_iga.deformation.field import RandomDeformation
from skfem_iga.ensemble.lanes import broadcast, item, lane_array, load, minimum, sqrt, store
from skfem_iga.ensemble.pattern import Pattern
from skfem_iga.ensemble.quads import load_quad, store_quad
from skfem_iga.ensemble.tiles import SIDE, tile_sums
from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.fem.mapping import dual_tangents
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import inlined, kernel

_SAME = 5e-14
_IN_TILE = np.divmod(np.arange(SIDE * SIDE), SIDE)


@dataclass(frozen=True, eq=False)
class Assembler:
    """What assembly needs and all samples share. Tables have the element as their first axis.

    Most elements have the same functions, so those tables hold each *kind* of element once.

    Attributes
    ----------
    geometry
        The displacement's functions, their kinds and two slopes ``(kind, point, function, 2)``;
        the mean surface's two tangents and their two duals ``(e, point, 4, 3)``; the weights.
    space
        The kinds and tables of `_tiled_functions`; the positions of `_tiled_pairs`, and the kinds
        and tables of its counts.
    coefficients
        The diffusivity and the reaction, ``(e, point)``.
    """

    geometry: tuple[Array, ...]
    space: tuple[Array, ...]
    coefficients: tuple[Array, ...]

    @classmethod
    def prepare(
        cls,
        basis: BasisNURBS,
        pattern: Pattern,
        field: RandomDeformation,
        diffusivity: Array,
        reaction: Array,
    ) -> Self:
        """Tabulate a basis and a deformation; coefficients are at the quadrature points."""
        moving_dofs, table = field._functions_at(basis.mesh, basis.X)
        tangents = field._tangents(basis, field._mean)
        frames = np.concatenate([tangents.swapaxes(0, 1), dual_tangents(tangents)])
        positions, counts = _tiled_pairs(basis.element_dofs.T, pattern)
        # Copies are writable and in one layout, so that the kernel is compiled only once.
        return cls(
            (
                moving_dofs.copy(),
                *_by_kind(table[1:].transpose(1, 2, 3, 0)),
                frames.transpose(2, 3, 0, 1).copy(),
                np.array(basis.W, dtype=float),
            ),
            (
                *_by_kind(_tiled_functions(basis._space.table(basis.X))),
                positions,
                *_by_kind(counts),
            ),
            tuple(np.array(data, dtype=float, order="C") for data in (diffusivity, reaction)),
        )

    def assemble(self, displacement: Array, mass: Array, stiffness: Array, areas: Array) -> Array:
        """Fill lane arrays for the random displacements ``(N, 3, LANES)`` from the mean surface.

        Returns each element's margin to folding.
        """
        (elements, points), functions = self.coefficients[0].shape, self.space[1].shape[1]
        margins, scratch = lane_array(elements), lane_array(points * (4 + 4 * functions))
        _assemble(
            self.geometry,
            self.space,
            self.coefficients,
            displacement,
            (scratch[: 4 * points], scratch[4 * points :]),
            (mass, stiffness, areas, margins),
        )
        return margins


def _by_kind(table: Array) -> tuple[Array, Array]:
    """Return each element's kind, and a table for each kind; they agree to rounding."""
    rows = table.reshape(len(table), -1)
    keys = rows @ np.random.default_rng(0).random(rows.shape[1])
    _, first, alike = np.unique(keys.round(11), return_index=True, return_inverse=True)
    models = first[alike]
    unlike = np.abs(rows - rows[models]).max(axis=1) > _SAME * np.abs(rows).max(axis=1)
    models[unlike] = np.flatnonzero(unlike)
    used, kinds = np.unique(models, return_inverse=True)
    return kinds, rows[used].reshape(-1, *table.shape[1:])


def _tiled_functions(table: Array) -> Array:
    """Return ``(e, function, 3, point)``: both slopes and the value, in whole tiles."""
    rows = table[[1, 2, 0]].transpose(1, 3, 0, 2)
    return np.pad(rows, ((0, 0), (0, -rows.shape[1] % SIDE), (0, 0), (0, 0)))


def _tiled_pairs(dofs: Array, pattern: Pattern) -> tuple[Array, Array]:
    """Return where each pair of the lower tiles goes in the pattern, and how often it counts."""
    count = dofs.shape[1]
    row, column = (SIDE * k[:, None] for k in np.tril_indices(-(-count // SIDE)))
    i, j = (np.ravel(k + offset) for k, offset in zip((row, column), _IN_TILE, strict=True))
    counts = (j <= i) & (i < count)
    i, j = i * counts, j * counts
    # At a pole or seam two local functions are one, and the pair (j, i) lands there too.
    twice = (dofs[:, i] == dofs[:, j]) & (j < i)
    return np.ascontiguousarray(pattern.positions[:, i * (i + 1) // 2 + j]), counts * (1.0 + twice)


@kernel
def _assemble(
    geometry: tuple[Array, ...],
    space: tuple[Array, ...],
    coefficients: tuple[Array, ...],
    displacement: Array,
    scratch: tuple[Array, ...],
    results: tuple[Array, ...],
) -> None:
    mass, stiffness, areas, margins = results
    metric, tests = scratch
    for k in range(len(mass)):
        store(mass, k, broadcast(0.0))
        store(stiffness, k, broadcast(0.0))
    for e in range(len(margins)):
        store(margins, e, _measure(e, geometry, coefficients[0], displacement, metric, areas))
        terms = _weigh_tests(e, space, coefficients[1], metric, tests)
        _add_pairs(e, space, terms, tests, mass, stiffness)


@inlined
def _measure(
    e: int,
    geometry: tuple[Array, ...],
    diffusivity: Array,
    displacement: Array,
    metric: Array,
    areas: Array,
) -> Any:
    """Find an element's weights, and the inverse metric times them; return its margin."""
    dofs, kinds, slopes, frames, weights = geometry
    margin, points, count = broadcast(np.inf), len(weights), dofs.shape[1]
    for q in range(points):
        f, slope = 12 * (e * points + q), 2 * count * (item(kinds, e) * points + q)
        u, v = _shared_vector(frames, f), _shared_vector(frames, f + 3)
        for k in range(count):
            at = 3 * item(dofs, e * count + k)
            x = load(displacement, at), load(displacement, at + 1), load(displacement, at + 2)
            du, dv = item(slopes, slope + 2 * k), item(slopes, slope + 2 * k + 1)
            u = u[0] + du * x[0], u[1] + du * x[1], u[2] + du * x[2]
            v = v[0] + dv * x[0], v[1] + dv * x[1], v[2] + dv * x[2]

        # The margin of deformation.folds.
        dual_u, dual_v = _shared_vector(frames, f + 6), _shared_vector(frames, f + 9)
        a, b, c, d = _dot(dual_u, u), _dot(dual_u, v), _dot(dual_v, u), _dot(dual_v, v)
        margin = minimum(margin, minimum(a * d - b * c, a + d))

        normal = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
        area, weight = sqrt(_dot(normal, normal)), item(weights, q)
        scale = item(diffusivity, e * points + q) * weight / area
        store(areas, e * points + q, weight * area)
        uu, uv, vv = scale * _dot(v, v), (0.0 - scale) * _dot(u, v), scale * _dot(u, u)
        store_quad(metric, 4 * q, (uu, uv, vv, weight * area))
    return margin


@inlined
def _shared_vector(array: Array, at: int) -> tuple[Any, Any, Any]:
    x, y, z = item(array, at), item(array, at + 1), item(array, at + 2)
    return broadcast(x), broadcast(y), broadcast(z)


@inlined
def _dot(x: tuple[Any, Any, Any], y: tuple[Any, Any, Any]) -> Any:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@inlined
def _weigh_tests(
    e: int, space: tuple[Array, ...], reaction: Array, metric: Array, tests: Array
) -> int:
    """Fill ``(tile, 4, point, function)`` with both fluxes, the reaction and the weighted value.

    Returns how many of these terms a stiffness entry has.
    """
    kinds, functions = space[:2]
    count, points, reacting = functions.shape[1], functions.shape[3], False
    for q in range(points):
        reacting |= item(reaction, e * points + q) != 0
    for q in range(points):
        uu, uv, vv, weight = load_quad(metric, 4 * q)
        for first in range(0, count, SIDE):
            for i in range(SIDE):
                at = 3 * points * (item(kinds, e) * count + first + i) + q
                du, dv = item(functions, at), item(functions, at + points)
                value = item(functions, at + 2 * points) * weight
                to, step = 4 * points * first + SIDE * q + i, SIDE * points
                store(tests, to, du * uu + dv * uv)
                store(tests, to + step, du * uv + dv * vv)
                if reacting:
                    store(tests, to + 2 * step, item(reaction, e * points + q) * value)
                store(tests, to + 3 * step, value)
    return (2 + reacting) * points


@inlined
def _add_pairs(
    e: int, space: tuple[Array, ...], terms: int, tests: Array, mass: Array, stiffness: Array
) -> None:
    """Pair the weighted test functions with the trial functions, a tile at a time."""
    kinds, functions, positions, pair_kinds, counts = space
    count, points = functions.shape[1], functions.shape[3]
    pair, times = e * positions.shape[1], item(pair_kinds, e) * positions.shape[1]
    for i in range(0, count, SIDE):
        for j in range(0, i + 1, SIDE):
            trial, test = 3 * points * (item(kinds, e) * count + j), 4 * points * i
            sums = tile_sums(functions, trial, 3 * points, tests, test, terms)
            _add_tile(stiffness, positions, pair, counts, times, sums)
            trial, test = trial + 2 * points, test + 3 * SIDE * points
            sums = tile_sums(functions, trial, 3 * points, tests, test, points)
            _add_tile(mass, positions, pair, counts, times, sums)
            pair, times = pair + SIDE * SIDE, times + SIDE * SIDE


@inlined
def _add_tile(
    values: Array, positions: Array, pair: int, counts: Array, times: int, sums: tuple[Any, ...]
) -> None:
    for k in range(SIDE * SIDE):
        at = item(positions, pair + k)
        store(values, at, load(values, at) + item(counts, times + k) * sums[k])
