"""G-AMP, r-BP and state evolution, one step at a time."""
