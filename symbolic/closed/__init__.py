"""Closed forms: generating them, and proving that a formula equals one."""
