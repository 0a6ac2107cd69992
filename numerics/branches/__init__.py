"""The curves of solutions as one parameter varies, and the transitions on them."""
