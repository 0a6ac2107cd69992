"""Numerical methods with no physics in them, in doubles and in balls."""
