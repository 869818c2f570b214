"""The scikit-fem extension: mesh, element, mapping, degrees of freedom, basis and forms."""
