"""Files for ParaView."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import ArrayLike

from skfem_iga.export.tessellation import Tessellation
from skfem_iga.fem.basis import BasisNURBS
from skfem_iga.fem.mesh import MeshNURBS
from skfem_iga.statistics.result import Statistics
from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import finite_array
from skfem_iga.support.feedback import progress_bar
from skfem_iga.support.files import FilePath, replacing


def write_vtk(
    path: FilePath,
    source: Statistics | BasisNURBS | MeshNURBS,
    /,
    *,
    times: ArrayLike | None = None,
    subdivisions: int | None = None,
    **fields: ArrayLike,
) -> None:
    """Write a surface and fields on it for ParaView.

    The elements are cut into flat cells, each with its ``patch`` number. Fields are exact at the
    cells' corners.

    Parameters
    ----------
    path
        A ``.vtu`` file, or a ``.pvd`` time series: ``run.pvd`` lists the files ``run_0.vtu``,
        ``run_1.vtu``, ... that are written beside it.
    source
        Statistics, which give the fields ``mean``, ``std``, ``mean_error`` and ``std_error``;
        a basis; or a mesh.
    times
        The times of a series on a basis.
    subdivisions
        The cells along each side of an element. By default, enough to look smooth, up to
        500 000 cells in all.
    **fields
        Coefficients ``(basis.N,)``, or ``(len(times), basis.N)`` for a field that changes.

    Examples
    --------
    >>> from skfem_iga import ElementNURBS, HeatEquation
    >>> basis = BasisNURBS(MeshNURBS.init_torus(), ElementNURBS(2))
    >>> u = HeatEquation(basis, initial=lambda x: x[0]).solve([0.5, 1.0])
    >>> write_vtk("u.vtu", basis, u=u[-1])
    >>> write_vtk("u.pvd", basis, times=[0.5, 1.0], u=u)
    """
    path = Path(path)
    if path.suffix.lower() not in (".vtu", ".pvd"):
        raise ValueError(f"Cannot write {path}: use .vtu for one time, or .pvd for a series.")
    surface = Tessellation(source, subdivisions)
    series = _series_times(source, times)
    arrays = {_checked_name(name): finite_array(name, field) for name, field in fields.items()}
    changing = {name for name, field in arrays.items() if series is not None and field.ndim == 2}
    for name in changing:
        if series is not None and len(arrays[name]) != len(series):
            raise ValueError(f"{name} has {len(arrays[name])} rows for {len(series)} times.")
    if isinstance(source, Statistics) and (
        taken := {"mean", "std", "mean_error", "std_error"} & set(fields)
    ):
        raise ValueError(f"The statistics already give the field {min(taken)!r}; rename yours.")

    def fields_at(time: int) -> dict[str, Array]:
        values = surface.moments(source, time) if isinstance(source, Statistics) else {}
        for name, field in arrays.items():
            values[name] = surface.values(name, field[time] if name in changing else field)
        return values

    if path.suffix.lower() == ".pvd":
        if series is None:
            raise ValueError(f"Cannot write the series {path} without times=; or use .vtu.")
        _write_series(path, surface, series, fields_at)
    elif series is not None and len(series) > 1:
        raise ValueError(f"{path} can hold one time, not {len(series)}. Write a .pvd file.")
    else:
        with replacing(path) as temporary:
            _write_grid(temporary, surface, fields_at(0))


def _series_times(source: object, times: ArrayLike | None) -> Array | None:
    if times is None:
        return source.times if isinstance(source, Statistics) else None
    if isinstance(source, Statistics):
        raise ValueError("Statistics bring their own times; drop times.")
    series = finite_array("times", times)
    if series.ndim != 1 or not 0 < len(series) == len(np.unique(series)):
        raise ValueError("times must be a list of one or more different times.")
    return series


def _checked_name(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise ValueError(f"The field name {name!r} must be printable and not blank.")
    return name


def _write_series(
    path: Path, surface: Tessellation, times: Array, fields_at: Callable[[int], dict[str, Array]]
) -> None:
    """Replace no file until all are written, and the list of them last."""
    root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
    collection = ElementTree.SubElement(root, "Collection")
    steps = np.unique(times, return_index=True)[1].tolist()
    with ExitStack() as files, progress_bar(f"Writing {path.name}", len(steps), "times") as bar:
        listing = files.enter_context(replacing(path))
        for step in steps:
            name = f"{path.stem}_{step:0{len(str(len(times) - 1))}}.vtu"
            temporary = files.enter_context(replacing(path.with_name(name)))
            _write_grid(temporary, surface, fields_at(step))
            time = repr(float(times[step]))
            ElementTree.SubElement(collection, "DataSet", timestep=time, part="0", file=name)
            bar.update()
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(listing, encoding="utf-8", xml_declaration=True)


def _write_grid(path: Path, surface: Tessellation, fields: dict[str, Array]) -> None:
    import meshio  # Slow to import.

    point_data = {}
    for name, values in fields.items():
        # meshio copies names into the XML as they are, in the locale's encoding.
        quoted = escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()
        planar = values.shape[1:] == (2,)
        point_data[quoted] = np.pad(values, ((0, 0), (0, 1))) if planar else values
    cells, patch = surface.cells.astype(np.int32), surface.patch.astype(np.int32)
    grid = meshio.Mesh(surface.points, [("quad", cells)], point_data, {"patch": [patch]})
    meshio.write(path, grid, file_format="vtu")
