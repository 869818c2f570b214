"""Refusing work that cannot fit in memory."""

import psutil

from skfem_iga.support.cgroups import control_files


def memory_limit() -> int:
    """Return the bytes of memory of this machine, or of the container if that has less."""
    limits = [psutil.virtual_memory().total]
    for path in control_files("memory.max", "memory", "memory.limit_in_bytes"):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise ``MemoryError`` if ``size`` bytes are more than there is."""
    limit = memory_limit()
    if size > limit:
        raise MemoryError(
            f"{what} needs about {size / 1e9:.3g} GB, but this machine has "
            f"{limit / 1e9:.3g} GB. {remedy}"
        )
