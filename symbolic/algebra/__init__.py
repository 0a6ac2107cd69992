"""Mathematics that is independent of any model: symbols, special functions, Gaussian integrals and their code."""
