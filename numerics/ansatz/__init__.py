"""Each ansatz as a problem: its unknowns, boundary states, starting points, transitions and reported numbers."""
