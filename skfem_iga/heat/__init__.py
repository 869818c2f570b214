"""The heat equation and its time integrators, each written once for one surface and for a batch."""
