"""Statistics, fields and patch layouts on the surface."""

from itertools import product

import numpy as np
import pyvista
from matplotlib import colormaps
from numpy.typing import ArrayLike

from skfem_iga.export.tessellation import Tessellation
from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.fem.mesh import MeshNURBS
from skfem_iga.geometry.topology import Side
from skfem_iga.statistics.result import Statistics
from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import instance, time_index
from skfem_iga.support.files import FilePath
from skfem_iga.visuals.rendering import checked_picture_path, new_plotter, save_picture

_SHADING = {"smooth_shading": True, "split_sharp_edges": True, "ambient": 0.25, "diffuse": 0.8}
_COLOUR_BAR = {"position_x": 0.15, "width": 0.7, "height": 0.09, "fmt": "%.3g", "n_labels": 3}
_FONTS = {"title_font_size": 20, "label_font_size": 18}


def plot(
    source: Statistics | BasisNURBS | MeshNURBS,
    u: ArrayLike | None = None,
    /,
    *,
    time: int = -1,
    path: FilePath | None = None,
    plotter: pyvista.Plotter | None = None,
) -> pyvista.Plotter:
    """Draw statistics, a field or a mesh, and return the plotter; its ``show`` opens a window.

    Parameters
    ----------
    source
        Statistics, for expectation and deviation side by side; a basis, for the field ``u``; or a
        mesh, for its patches in colours and its free edges in red.
    u
        Coefficients ``(basis.N,)``. A vector field is coloured by its length.
    time
        The index of the time at which statistics are drawn.
    path
        A picture file to write, such as ``"run.png"``. It needs no display.
    plotter
        A plotter to draw in: in its active view, and for statistics also in the next.

    Raises
    ------
    RuntimeError
        If the machine has no OpenGL. The message says what to install.

    Examples
    --------
    >>> plot(MeshNURBS.init_pipe(), path="pipe.png").close()
    """
    picture = None if path is None else checked_picture_path(path)
    surface = Tessellation(source, None)
    panels: dict[str, tuple[Array, str]] = {}
    if isinstance(source, Statistics):
        if u is not None:
            raise TypeError("Statistics take no field. Use time= for the index of a time.")
        time = time_index(time, len(source.times))
        moments, when = surface.moments(source, time), f"at t = {source.times[time]:.4g}"
        panels[f"Expectation {when}"] = moments["mean"], "viridis"
        panels[f"Standard deviation {when}"] = moments["std"], "inferno"
    elif u is not None:
        values = surface.values("u", u)
        panels["u" if values.ndim == 1 else "|u|"] = values, "viridis"

    if plotter is None:
        plotter = new_plotter(max(len(panels), 1), off_screen=picture is not None)
    instance("plotter", plotter, pyvista.BasePlotter)
    first = plotter.renderers.active_index
    if first + len(panels) > len(plotter.renderers):
        raise ValueError("plotter needs two views for statistics: pyvista.Plotter(shape=(1, 2)).")
    for view, (title, (values, colours)) in enumerate(panels.items(), first):
        plotter.subplot(*np.atleast_1d(plotter.renderers.index_to_loc(view)))
        _draw_field(plotter, surface, title, values, colours)
    if len(panels) > 1:
        plotter.link_views([first, first + 1])
    if not panels:
        _draw_patches(plotter, surface)
    _look_at(plotter, surface.points)
    if picture is not None:
        save_picture(plotter, picture)
    return plotter


def _polygons(surface: Tessellation) -> pyvista.PolyData:
    return pyvista.PolyData.from_regular_faces(surface.points, surface.cells)


def _draw_field(
    plotter: pyvista.Plotter, surface: Tessellation, title: str, values: Array, colours: str
) -> None:
    polygons = _polygons(surface)
    polygons.point_data[title] = values if values.ndim == 1 else np.linalg.norm(values, axis=1)
    # PyVista gives one range to all colour bars with the same title.
    label = f"{title}\n"
    while label in plotter.scalar_bars:
        label += " "
    bar = {"title": label, **_COLOUR_BAR, **_FONTS}
    plotter.add_mesh(polygons, scalars=title, cmap=colours, scalar_bar_args=bar, **_SHADING)


def _draw_patches(plotter: pyvista.Plotter, surface: Tessellation) -> None:
    polygons, palette = _polygons(surface), colormaps["Set3"]
    polygons.cell_data["colour"] = palette(surface.patch % palette.N, bytes=True)[:, :3]
    plotter.add_mesh(polygons, scalars="colour", rgb=True, **_SHADING)
    topology = surface.mesh._surface.topology
    sides = [Side(*pair) for pair in product(range(topology.patch_count), range(4))]
    for chosen, colour, width in ((sides, "black", 2), (topology.free, "red", 6)):
        if chosen:
            lines = np.insert(surface.segments(chosen), 0, 2, axis=1)
            edges = pyvista.PolyData(surface.points, lines=lines)
            plotter.add_mesh(edges, color=colour, line_width=width, lighting=False)


def _look_at(plotter: pyvista.Plotter, points: Array) -> None:
    """Look from a corner, or straight at a surface that is flat in a coordinate plane."""
    extent = np.ptp(points, axis=0)
    flat = extent.min() <= 1e-9 * extent.max()
    plotter.camera_position = ("yz", "xz", "xy")[extent.argmin()] if flat else "iso"
