"""Monte Carlo sampling of the posterior, from the definitions of the prior and the channel alone."""
