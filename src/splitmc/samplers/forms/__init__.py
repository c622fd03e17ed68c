"""The forms in which the Gaussian sampler holds the posterior of a whitened linear problem."""
