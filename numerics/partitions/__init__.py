"""ln Z of one prior or channel at given fields, and its derivatives, whether or not its integral closes."""
