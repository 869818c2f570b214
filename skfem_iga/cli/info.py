"""Describe a geometry."""

import argparse
from pathlib import Path

from skfem_iga.cli.geometry import add_geometry_arguments, load_geometry
from skfem_iga.cli.terminal import draw, print_rows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_geometry_arguments(parser)
    parser.add_argument(
        "--picture", type=Path, metavar="PNG", help="draw the patches, and free edges in red"
    )


def execute(options: argparse.Namespace) -> None:
    mesh = load_geometry(options, fit=False)
    print_rows(mesh._report())
    for doubt in mesh._surface.doubts:
        print(f"Doubtful: {doubt.replace(' tol=', ' --join-tol=')}")
    if options.picture:
        draw(mesh, options.picture)
