"""Whole runs: starting and stopping them, and many at once."""
