"""The command, as ``python -m skfem_iga``."""

from skfem_iga.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
