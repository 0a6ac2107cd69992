"""The cumulant expansion of the signals, which shows what the dense limit keeps."""
