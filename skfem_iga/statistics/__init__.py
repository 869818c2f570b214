"""Streaming moments, the correlation compressor and the result."""
