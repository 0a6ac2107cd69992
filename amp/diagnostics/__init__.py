"""Runs against the theory, and data against the model."""
