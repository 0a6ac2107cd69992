"""The work behind each method of Model: from a model and its options to a result."""
