"""Meshes of PyVista, meshio and scikit-fem, and the VTK and Gmsh files that those read."""

import contextlib
import io
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from skfem_iga.formats.polygons import Polygons


def from_pyvista(grid: Any) -> Polygons:
    """Return a data set's faces, or the boundary of its volume cells if it has any."""
    import pyvista
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    def filtered(algorithm: Any, data: Any) -> Any:
        algorithm.SetInputData(data)
        algorithm.Update()
        return pyvista.wrap(algorithm.GetOutput())

    if isinstance(grid, pyvista.MultiBlock):
        grid = grid.combine()
    if isinstance(grid, pyvista.UnstructuredGrid):
        kinds, first = np.unique(grid.celltypes, return_index=True)
        _check_indices(grid.cell_connectivity, grid.n_points)
        if solid := [
            k for k, i in zip(kinds, first, strict=True) if grid.get_cell(i).dimension == 3
        ]:
            grid = grid.extract_cells(np.isin(grid.celltypes, solid))
    if not isinstance(grid, pyvista.PolyData):
        grid = filtered(vtkDataSetSurfaceFilter(), grid)
    if grid.GetNumberOfStrips():
        grid = filtered(vtkTriangleFilter(), grid)
    cells = grid.GetPolys()
    offsets, corners = (
        pyvista.convert_array(array).astype(np.intp)
        for array in (cells.GetOffsetsArray(), cells.GetConnectivityArray())
    )
    return Polygons(np.array(grid.points, dtype=float), corners, np.diff(offsets))


def from_meshio(mesh: Any) -> Polygons:
    """Return the faces of a meshio mesh, or the boundary of its volume cells."""
    import meshio
    import pyvista

    cells = [block for block in mesh.cells if block.dim >= 2 and len(block.data)]
    if not cells:
        raise ValueError("The mesh has no faces and no volume cells.")
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
    return from_pyvista(pyvista.from_meshio(meshio.Mesh(points, cells)))


def from_skfem(mesh: Any) -> Polygons:
    """Return the elements of a scikit-fem mesh, or their boundary if they are volumes."""
    from skfem.io.meshio import to_meshio

    return from_meshio(to_meshio(mesh, encode_cell_data=False))


def read_vtk(data: bytes, suffix: str) -> Polygons:
    """Read a legacy or an XML file of VTK."""
    import pyvista
    from vtkmodules.vtkCommonCore import vtkLogger, vtkObject

    shown, verbosity = vtkObject.GetGlobalWarningDisplay(), vtkLogger.GetCurrentVerbosityCutoff()
    with TemporaryDirectory() as folder, pyvista.VtkErrorCatcher(send_to_logging=False) as log:
        path = Path(folder, f"mesh{suffix}")
        path.write_bytes(data)
        vtkObject.SetGlobalWarningDisplay(True)
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        try:
            reader = pyvista.get_reader(path).reader
            reader.Update()
            grid = pyvista.wrap(reader.GetOutputDataObject(0))
        finally:
            vtkObject.SetGlobalWarningDisplay(shown)
            vtkLogger.SetStderrVerbosity(verbosity)
    if log.events or grid is None:
        cause = " ".join(log.events[0].alert.split())[:200] if log.events else "no data"
        raise ValueError(f"The VTK file is malformed or truncated ({cause}).")
    return from_pyvista(grid)


def read_gmsh(data: bytes) -> Polygons:
    """Read a Gmsh file of version 2 or 4."""
    import meshio

    if b"$EndElements" not in data:
        raise ValueError("The file is truncated, or is not Gmsh's: it has no $EndElements.")
    with TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        path = Path(folder, "mesh.msh")
        path.write_bytes(data)
        try:
            mesh = meshio.gmsh.read(path)  # Unlike meshio.read, this never exits.
        except Exception as error:
            raise ValueError(f"The Gmsh file is malformed ({error!r:.200}).") from error
    return from_meshio(mesh)


def _check_indices(corners: Any, count: int) -> None:
    """Refuse what VTK would follow out of its arrays."""
    if len(corners) and not 0 <= corners.min() <= corners.max() < count:
        raise ValueError(f"A cell refers to a point that does not exist; there are {count}.")
