"""What a model is: priors, channels and parameters, and how they are built from what users write."""
