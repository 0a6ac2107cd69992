"""One prior or channel: the averages of its scalar problem, and their calculus."""
