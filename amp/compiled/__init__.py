"""What Numba compiles: the passes of G-AMP, and the sweeps of Monte Carlo."""
