"""The derived equations of a model as a problem that can be evaluated, for species or for classes."""
