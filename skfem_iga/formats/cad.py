"""IGES and STEP files."""

import json
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from skfem_iga.formats.model import Model, NeedsFitError
from skfem_iga.formats.polygons import Polygons
from skfem_iga.formats.text import located
from skfem_iga.geometry.patch import PatchNURBS
from skfem_iga.support.feedback import progress_bar, warn

EXTENSIONS = {".igs": "IGES", ".iges": "IGES", ".stp": "STEP", ".step": "STEP"}
_ENDS = {"IGES": re.compile(r"^.{72}T", re.MULTILINE), "STEP": re.compile("END-ISO-10303-21")}
_MILLIMETRES = re.compile(r"mm|millimet(re|er)s?|", re.IGNORECASE)
_SECONDS, _SECONDS_PER_MEGABYTE = 120, 60


def kind_of(text: str) -> str | None:
    """Return ``"IGES"`` or ``"STEP"`` if the text starts like such a file."""
    if re.match(r"\s*ISO-10303-21", text):
        return "STEP"
    return "IGES" if re.match(r"\n*.{72}[SG][ 0]{6}1", text) else None


def read(text: str, kind: str) -> Model:
    """Read all faces as exact patches, in millimetres."""
    faces = _run_opencascade(text, kind, "patches")
    if trimmed := [index for index, face in enumerate(faces) if face is None]:
        raise NeedsFitError(
            f"The file holds trimmed or offset faces ({len(trimmed)} of {len(faces)}, the first is "
            f"face {trimmed[0]}), which are no tensor-product patches. Fit a surface to them with "
            "'skfem-iga fit' or fit_surface."
        )
    patches = []
    for index, face in enumerate(faces):
        with located(f"face {index}"):
            patches.append(PatchNURBS(**face))
    return Model(patches, unit="mm")


def tessellate(text: str, kind: str) -> Polygons:
    """Read all faces, trimmed or not, as small triangles, in millimetres."""
    points, triangles = _run_opencascade(text, kind, "triangles")
    return Polygons.regular(np.array(points), np.array(triangles), unit="mm")


def _run_opencascade(text: str, kind: str, task: str) -> Any:
    if not _ENDS[kind].search(text[-4096:]):
        raise ValueError(f"The {kind} file is truncated, or is not {kind}: it has no last record.")
    if find_spec("OCP") is None:
        raise ImportError(
            f"Reading {kind} needs OpenCASCADE, the 'cad' extra: pip install cadquery-ocp-novtk"
        )
    data = b"".join(_record(line.rstrip()) for line in text.split("\n") if line.strip())
    with TemporaryDirectory() as folder:
        source, result = Path(folder, "source"), Path(folder, "result.json")
        source.write_bytes(data)
        script = Path(__file__).with_name("opencascade.py")
        seconds = _SECONDS + _SECONDS_PER_MEGABYTE * len(data) // 10**6
        _wait_for(
            [sys.executable, "-P", str(script), task, kind, str(source), str(result)], seconds
        )
        answer = json.loads(result.read_text(encoding="utf-8"))
    if "error" in answer:
        raise ValueError(answer["error"])
    if not _MILLIMETRES.fullmatch(answer["unit"]):
        warn(f"The {kind} file's unit is {answer['unit']}; its lengths are converted to mm.")
    return answer["result"]


def _record(line: str) -> bytes:
    """Encode a line so that, if it is one of IGES, it has its 80 columns."""
    data = line.encode()
    return (data if len(data) == 80 else line.encode("latin-1", errors="replace")) + b"\n"


def _wait_for(command: list[str], seconds: int) -> None:
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process,
        progress_bar("Reading", None, "seconds") as bar,
    ):
        try:
            for _ in range(seconds):
                try:
                    errors = process.communicate(timeout=1)[1].decode(errors="replace").split("\n")
                    break
                except subprocess.TimeoutExpired:
                    bar.update()
            else:
                raise ValueError(f"OpenCASCADE did not read the file within {seconds} s.")
        finally:
            process.kill()
    if process.returncode:
        cause = next((line for line in reversed(errors) if line.strip()), "it crashed")
        if cause.startswith(("ImportError", "ModuleNotFoundError")):
            raise ImportError(f"OpenCASCADE does not load ({cause}). Reinstall cadquery-ocp-novtk.")
        raise ValueError(f"OpenCASCADE cannot read the file ({cause}). Export it again.")
