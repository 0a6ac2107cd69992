"""A user's table, from a file or from Python, as labels and values."""
