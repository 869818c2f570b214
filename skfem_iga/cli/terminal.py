"""What the command writes on the terminal."""

import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any


def version() -> str:
    try:
        return f"skfem-iga {metadata.version('skfem-iga')}"
    except metadata.PackageNotFoundError:
        return "skfem-iga, not installed"


def print_rows(rows: Mapping[str, str]) -> None:
    """Print titles and texts in two columns."""
    width = max(map(len, rows)) + 2
    print("\n".join(f"{title + ':':{width}}{text}" for title, text in rows.items()), flush=True)


@contextmanager
def plain_warnings(**flags: str) -> Iterator[None]:
    """Show warnings without their source line, and name flags for the keywords in messages."""

    def with_flags(message: object) -> str:
        return re.sub(
            r"(?<= )\w+(?=[=, ]|\.$)", lambda word: flags.get(word[0], word[0]), str(message)
        )

    def show(message: object, *place: Any, **more: Any) -> None:
        print(f"skfem-iga: warning: {with_flags(message)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            yield
        except ValueError as error:
            error.args = (with_flags(error),)
            raise


def draw(source: Any, path: Path, time: int = -1) -> None:
    """Write a picture."""
    from vtkmodules.vtkCommonCore import vtkLogger

    from skfem_iga.visuals import plot

    # VTK complains of the missing display before it draws without one.
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_ERROR)
    plot(source, path=path, time=time).close()
