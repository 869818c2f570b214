"""Warnings and progress bars."""

import sys
import warnings
from pathlib import Path
from typing import Any

from tqdm import tqdm

_PACKAGE = str(Path(__file__).parents[1])


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def progress_bar(what: str, total: int | None, unit: str, show: bool = True) -> Any:
    """Return a bar on standard error that appears once the work has taken two seconds."""
    hidden = {} if show else {"disable": True}  # Passing False would overrule TQDM_DISABLE.
    return tqdm(
        desc=what, total=total, unit=f" {unit}", delay=2.0, mininterval=0.5, leave=False, **hidden
    )
