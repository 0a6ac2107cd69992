"""Figures. Each takes an axis or makes one, and returns it."""
