"""Knot vectors, patches, how patches join, and the built-in shapes."""
