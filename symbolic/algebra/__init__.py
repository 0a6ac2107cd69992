"""Mathematics with no model in it: symbols, special functions, Gaussian integrals and the parser."""
