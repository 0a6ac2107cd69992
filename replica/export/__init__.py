"""A derivation as a Python module that needs only NumPy and SciPy."""
