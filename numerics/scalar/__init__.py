"""One prior or channel in numbers: its averages and their tables, and its denoisers."""
