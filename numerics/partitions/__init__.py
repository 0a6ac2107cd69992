"""ln Z of one prior or channel at given fields, and its derivatives, with or without a closed form."""
