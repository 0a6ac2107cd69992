"""Finite systems: their graphs, sizes and entries, and drawing one from a model."""
