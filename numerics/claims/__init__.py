"""Closed forms and claims, set against the solvers: thresholds, and verdicts."""
