"""Compiled assembly and sparse algebra for a batch of surfaces, one in each vector lane."""
