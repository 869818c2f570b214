"""Writing files whole or not at all."""

import glob
import os
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

FilePath = str | os.PathLike[str]


def in_a_folder(path: FilePath) -> Path:
    """Refuse a file to write whose folder is missing."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: create the folder {target.parent} first.")
    return target


def require_writable(path: FilePath) -> None:
    """Refuse, before long work, a file that could not be written after it."""
    target = in_a_folder(path)
    if target.is_dir() or not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {target}: give a file in a folder you may write to.")


def remove_leftovers(path: FilePath) -> None:
    """Delete what a process that was killed while replacing this file left behind."""
    target = Path(path)
    for leftover in target.parent.glob(_temporary(target, "[0-9a-f]" * 12, glob.escape).name):
        leftover.unlink(missing_ok=True)


def _temporary(target: Path, token: str, escape: Callable[[str], str] = str) -> Path:
    owner = f"{zlib.crc32(os.fsencode(target.name)):08x}"
    return target.with_name(f".{owner}-{token}{escape(target.suffix)}")


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary name that takes the place of ``path`` if the block succeeds."""
    target = in_a_folder(path)
    temporary = _temporary(target, secrets.token_hex(6))
    try:
        yield temporary
        temporary.replace(target)
    except OSError as error:
        if error.filename is None or Path(error.filename) == temporary:
            raise type(error)(f"Cannot write {target}: {error.strerror or error}.") from error
        raise
    finally:
        temporary.unlink(missing_ok=True)
