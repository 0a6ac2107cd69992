"""Thresholds and verdicts: closed forms and claims, compared with the solvers."""
