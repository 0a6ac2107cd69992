"""Expressions for readers: as text, as LaTeX, and for plain SymPy."""
