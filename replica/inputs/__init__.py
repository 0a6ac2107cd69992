"""From what a user passes, as flags, files or keywords, to exact and checked values."""
