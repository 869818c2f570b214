"""Argument checks, memory limits, safe file writing and progress bars."""
