"""Quadrature rules with their error control. They know no physics."""
