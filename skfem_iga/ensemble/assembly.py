"""Mass, stiffness and quadrature weights on eight displaced surfaces at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skfem_iga.deformation.field import RandomDeformation
from skfem_iga.ensemble.lanes import broadcast, item, lane_array, load, minimum, sqrt, store
from skfem_iga.ensemble.pattern import Pattern
from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.fem.mapping import dual_tangents
from skfem_iga.support.arrays import Array
from skfem_iga.support.compiled import kernel

_SAME = 5e-14


@dataclass(frozen=True, eq=False)
class Assembler:
    """What assembly needs and all samples share. Tables have the element as their first axis.

    Most elements have the same functions, so those tables hold each *kind* of element once.

    Attributes
    ----------
    dofs, kinds, functions
        The solution's functions, and their value and two slopes ``(kind, function, point, 3)``.
    moving_dofs, moving_kinds, moving_slopes
        The displacement's functions, and their two slopes ``(kind, point, function, 2)``.
    mean_frames
        The mean surface's two tangents and their two duals, ``(e, point, 4, 3)``.
    """

    pattern: Pattern
    dofs: Array
    kinds: Array
    functions: Array
    moving_dofs: Array
    moving_kinds: Array
    moving_slopes: Array
    mean_frames: Array
    weights: Array
    diffusivity: Array
    reaction: Array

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
        # Copies are writable and in one layout, so that the kernel is compiled only once.
        return cls(
            pattern,
            basis.element_dofs.T.copy(),
            *_by_kind(basis._space.table(basis.X).transpose(1, 3, 2, 0)),
            moving_dofs.copy(),
            *_by_kind(table[1:].transpose(1, 2, 3, 0)),
            frames.transpose(2, 3, 0, 1).copy(),
            np.array(basis.W, dtype=float),
            np.array(diffusivity, dtype=float, order="C"),
            np.array(reaction, dtype=float, order="C"),
        )

    def assemble(self, displacement: Array, mass: Array, stiffness: Array, areas: Array) -> Array:
        """Fill lane arrays for the random displacements ``(N, 3, LANES)`` from the mean surface.

        Returns each element's margin to folding.
        """
        elements, points = self.diffusivity.shape
        margins = lane_array(elements)
        for values in (mass, stiffness):
            values.fill(0)
        _assemble(
            (
                self.moving_dofs,
                self.moving_kinds,
                self.moving_slopes,
                self.mean_frames,
                self.weights,
            ),
            (self.dofs, self.kinds, self.functions, self.pattern.positions),
            (self.diffusivity, self.reaction),
            displacement,
            (lane_array(points, 4), lane_array(points, 3)),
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


@kernel
def _assemble(
    geometry: tuple[Array, ...],
    space: tuple[Array, ...],
    coefficients: tuple[Array, ...],
    displacement: Array,
    scratch: tuple[Array, ...],
    results: tuple[Array, ...],
) -> None:
    moving_dofs, moving_kinds, moving_slopes, mean_frames, weights = geometry
    diffusivity, reaction = coefficients
    metric = scratch[0]
    areas, margins = results[2:]
    zero, points, moving = broadcast(0.0), len(weights), moving_dofs.shape[1]
    for e in range(len(moving_dofs)):
        margin, reacting, kind = broadcast(np.inf), False, moving_kinds[e]
        for q in range(points):
            f = mean_frames[e, q]
            ux, uy, uz = broadcast(f[0, 0]), broadcast(f[0, 1]), broadcast(f[0, 2])
            vx, vy, vz = broadcast(f[1, 0]), broadcast(f[1, 1]), broadcast(f[1, 2])
            for k in range(moving):
                at = 3 * item(moving_dofs, e * moving + k)
                x, y, z = (
                    load(displacement, at),
                    load(displacement, at + 1),
                    load(displacement, at + 2),
                )
                at = 2 * ((kind * points + q) * moving + k)
                du, dv = item(moving_slopes, at), item(moving_slopes, at + 1)
                ux, uy, uz = ux + du * x, uy + du * y, uz + du * z
                vx, vy, vz = vx + dv * x, vy + dv * y, vz + dv * z

            # The margin of deformation.folds.
            a = f[2, 0] * ux + f[2, 1] * uy + f[2, 2] * uz
            b = f[2, 0] * vx + f[2, 1] * vy + f[2, 2] * vz
            c = f[3, 0] * ux + f[3, 1] * uy + f[3, 2] * uz
            d = f[3, 0] * vx + f[3, 1] * vy + f[3, 2] * vz
            margin = minimum(margin, minimum(a * d - b * c, a + d))

            # The area element, and the inverse of the first fundamental form times it.
            nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
            area = sqrt(nx * nx + ny * ny + nz * nz)
            scale = (diffusivity[e, q] * weights[q]) / area
            reacting |= reaction[e, q] != 0
            store(areas, e * points + q, weights[q] * area)
            store(metric, 4 * q, weights[q] * area)
            store(metric, 4 * q + 1, scale * (vx * vx + vy * vy + vz * vz))
            store(metric, 4 * q + 2, scale * (zero - ux * vx - uy * vy - uz * vz))
            store(metric, 4 * q + 3, scale * (ux * ux + uy * uy + uz * uz))
        store(margins, e, margin)
        _add_element(e, space, scratch, reacting, reaction, results[0], results[1])


@kernel
def _add_element(
    e: int,
    space: tuple[Array, ...],
    scratch: tuple[Array, ...],
    reacting: bool,
    reaction: Array,
    mass: Array,
    stiffness: Array,
) -> None:
    """Weigh each test function by the metric once, and pair it with three others at a time."""
    dofs, kinds, functions, positions = space
    metric, test = scratch
    zero, count, points = broadcast(0.0), functions.shape[1], functions.shape[2]
    pair, first = e * positions.shape[1], kinds[e] * count
    for i in range(count):
        for q in range(points):
            at = 3 * ((first + i) * points + q)
            du, dv, mixed = (
                item(functions, at + 1),
                item(functions, at + 2),
                load(metric, 4 * q + 2),
            )
            store(test, 3 * q, item(functions, at) * load(metric, 4 * q))
            store(test, 3 * q + 1, du * load(metric, 4 * q + 1) + dv * mixed)
            store(test, 3 * q + 2, dv * load(metric, 4 * q + 3) + du * mixed)
        for j in range(0, i + 1, 3):
            a = 3 * points * (first + j)
            b, c = a + 3 * points * min(1, i - j), a + 3 * points * min(2, i - j)
            ma = mb = mc = ua = ub = uc = va = vb = vc = zero
            for at in range(0, 3 * points, 3):
                value, flux_u, flux_v = load(test, at), load(test, at + 1), load(test, at + 2)
                ma += item(functions, a + at) * value
                mb += item(functions, b + at) * value
                mc += item(functions, c + at) * value
                ua += item(functions, a + at + 1) * flux_u
                ub += item(functions, b + at + 1) * flux_u
                uc += item(functions, c + at + 1) * flux_u
                va += item(functions, a + at + 2) * flux_v
                vb += item(functions, b + at + 2) * flux_v
                vc += item(functions, c + at + 2) * flux_v
            if reacting:
                for q in range(points):
                    value = item(reaction, e * points + q) * load(test, 3 * q)
                    ua += item(functions, a + 3 * q) * value
                    ub += item(functions, b + 3 * q) * value
                    uc += item(functions, c + 3 * q) * value
            for k, (product, flux) in enumerate(((ma, ua + va), (mb, ub + vb), (mc, uc + vc))):
                if j + k <= i:
                    # At a pole or seam two local functions are one, and (j, i) lands here too.
                    same = item(dofs, e * count + i) == item(dofs, e * count + j + k)
                    times, at = 2.0 if same and j + k < i else 1.0, item(positions, pair)
                    store(mass, at, load(mass, at) + times * product)
                    store(stiffness, at, load(stiffness, at) + times * flux)
                    pair += 1
