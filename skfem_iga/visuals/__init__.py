"""Pictures of surfaces and of the fields on them, drawn by PyVista."""

from skfem_iga.visuals.surfaces import plot

__all__ = ["plot"]
