"""Finite instances, G-AMP, r-BP and state evolution."""
