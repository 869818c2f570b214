"""Global numbers for things that patches share along their edges."""

from collections.abc import Iterable

import numpy as np

from skfem_iga.geometry.grid import Grid
from skfem_iga.geometry.topology import Side, Topology
from skfem_iga.support.arrays import Array, equivalence_classes


def number_nodes(shapes: Array, topology: Topology) -> list[Array]:
    """Give numbers to a tensor grid of nodes on each patch, such as vertices or control points.

    Joined sides share their nodes, and all nodes of a collapsed side are one.
    """
    nodes = _consecutive(shapes)
    links = [
        (first.of(nodes[first.patch]), second.of(nodes[second.patch])[:: -1 if reverse else 1])
        for first, second, reverse in topology.joins
    ]
    for side in topology.collapsed:
        along = side.of(nodes[side.patch])
        links.append((along[1:], along[:-1]))
    return _glued(nodes, links)


def element_corners(grid: Grid, topology: Topology) -> Array:
    """Return the vertices ``(4, elements)`` of each element, anticlockwise from ``u = v = 0``."""
    return np.hstack(
        [
            np.reshape([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], (4, -1))
            for n in number_nodes(grid.shapes + 1, topology)
        ]
    )


def segments_along(sides: Iterable[Side], grid: Grid, corners: Array) -> Array:
    """Return the two vertices ``(2, k)`` of each element edge on sides of patches."""
    ends = np.array([[0, 3], [1, 2], [0, 1], [3, 2]])
    pairs = [corners[:, grid.elements_along(side)][ends[side.number]] for side in sides]
    return np.hstack([np.empty((2, 0), dtype=int), *pairs])


def element_edges(grid: Grid, topology: Topology) -> Array:
    """Return the edges ``(4, elements)`` of each element, in the order of a patch's sides.

    Edges are not told apart by their vertices: on a coarse closed surface several share both.
    """
    # For each patch, the edges on which u is constant and then those on which v is.
    edges = _consecutive((grid.shapes[:, None] + np.eye(2, dtype=int)).reshape(-1, 2))

    def along(side: Side) -> Array:
        return side.of(edges[2 * side.patch + side.number // 2])

    links = [(along(a), along(b)[:: -1 if reverse else 1]) for a, b, reverse in topology.joins]
    glued = _glued(edges, links)
    return np.hstack(
        [
            np.reshape([u[:-1], u[1:], v[:, :-1], v[:, 1:]], (4, -1))
            for u, v in zip(glued[::2], glued[1::2], strict=True)
        ]
    )


def _consecutive(shapes: Array) -> list[Array]:
    ends = np.cumsum(shapes.prod(axis=1))
    blocks = np.split(np.arange(ends[-1]), ends[:-1])
    return [block.reshape(shape) for block, shape in zip(blocks, shapes, strict=True)]


def _glued(numbers: list[Array], links: list[tuple[Array, Array]]) -> list[Array]:
    first, second = np.hstack([np.empty((2, 0), dtype=int), *map(np.array, links)])
    labels = equivalence_classes(numbers[-1].max() + 1, first, second)
    return [labels[block] for block in numbers]
