"""Where Linux keeps the limits of a container or a batch job."""

from pathlib import Path

ROOT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def control_files(name: str, old_controller: str, old_name: str) -> list[Path]:
    """Return the files of one limit, of version 2 or 1, for our group and those above."""
    try:
        rows = [line.split(":", 2) for line in MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return []
    files = []
    for _, controllers, group in (row for row in rows if len(row) == 3):
        own = Path(group.lstrip("/"))
        if not controllers:
            files += [ROOT / level / name for level in (own, *own.parents)]
        elif old_controller in controllers.split(","):
            files += [ROOT / old_controller / level / old_name for level in (own, *own.parents)]
    return [path for path in files if path.is_file()]
