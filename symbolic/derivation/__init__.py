"""The theory of one model written out in steps, for reading."""
