"""All that the solvers see: a fixed-point problem, its kinds of transition, and the options of a search."""
