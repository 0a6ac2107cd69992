"""One prior or channel as it was stated: whether it makes sense, and samples of it."""
