"""SymPy expressions as functions of arrays, and the constants that they need."""
