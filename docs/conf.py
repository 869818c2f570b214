"""Settings for Sphinx."""

import logging
import os
from importlib.metadata import version as installed_version

# The gallery would show the bars as output. tqdm reads this when PyVista imports it.
os.environ["TQDM_DISABLE"] = "1"

import pyvista

pyvista.OFF_SCREEN = pyvista.BUILDING_GALLERY = True
for name in ("skfem", "skfem_iga"):  # The theme sets the root logger to INFO.
    logging.getLogger(name).setLevel(logging.WARNING)

project = "skfem-iga"
release = installed_version(project)
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",
]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
html_theme = "furo"
html_show_copyright = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "image_scrapers": ("matplotlib", "pyvista"),
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
