"""Testing a claim on every piece of its formula, however narrow."""
