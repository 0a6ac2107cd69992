"""Figures. Each function draws records on the axes that it is given."""
