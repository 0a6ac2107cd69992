"""The solutions of a model at fixed parameters."""
