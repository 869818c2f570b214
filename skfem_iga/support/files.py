"""Writing files whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FilePath = str | os.PathLike[str]


def in_a_folder(path: FilePath) -> Path:
    """Refuse a file to write whose folder is missing."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: create the folder {target.parent} first.")
    return target


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary name that takes the place of ``path`` if the block succeeds."""
    target = in_a_folder(path)
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    except OSError as error:
        if error.filename is None or Path(error.filename) == temporary:
            raise type(error)(f"Cannot write {target}: {error.strerror or error}.") from error
        raise
    finally:
        temporary.unlink(missing_ok=True)
