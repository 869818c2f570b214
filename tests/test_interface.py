import subprocess
import sys

import skfem_iga
from skfem_iga import visuals


def test_import_leaves_the_heavy_libraries_alone():
    script = "import sys, skfem_iga; print({'numba', 'pyvista', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_public_name_has_an_example():
    for module in (skfem_iga, visuals):
        for name in module.__all__:
            assert ">>>" in getattr(module, name).__doc__, name
