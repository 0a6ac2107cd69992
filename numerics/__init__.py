"""Expressions into numbers: lambdify, quadrature, roots, continuation, transitions."""
