"""Whole runs: starting and stopping them, many at once, and their comparison with the theory."""
