"""Settings and fixtures for the tests and for the examples in docstrings."""

import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("seeded")

CORPUS = os.environ.get("SKFEM_IGA_CORPUS") and Path(os.environ["SKFEM_IGA_CORPUS"]).resolve()


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    with threadpool_limits(1):  # The tests already run on all cores.
        yield


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def corpus():
    """Return the folder of other projects' geometry files, or skip the test."""
    if not CORPUS:
        pytest.skip("SKFEM_IGA_CORPUS is not set")
    return CORPUS


@pytest.fixture(scope="session")
def opengl():
    """Skip the test on a machine that cannot draw, unless SKFEM_IGA_REQUIRE_OPENGL is set."""
    from skfem_iga.visuals.rendering import _can_render

    if not _can_render() and not os.environ.get("SKFEM_IGA_REQUIRE_OPENGL"):
        pytest.skip("There is no OpenGL")


@pytest.fixture
def no_opengl(monkeypatch):
    """Pretend that the machine cannot draw."""
    monkeypatch.setattr("skfem_iga.visuals.rendering._can_render", lambda: False)


@pytest.fixture(autouse=True)
def _examples_that_draw(request):
    if request.node.name.startswith("skfem_iga.visuals"):
        request.getfixturevalue("opengl")
