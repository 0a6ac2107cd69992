"""What a claim says, and the points at which to try it."""
