from pathlib import Path

import pytest

from skfem_iga.support.files import replacing


def write_half(path):
    with replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt


def test_interrupted_write_leaves_the_old_file_and_nothing_else():
    Path("a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half("a.txt")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.txt", "old")]


def test_missing_folder_is_named():
    with pytest.raises(FileNotFoundError, match="create the folder nowhere"):
        write_half("nowhere/a.txt")
