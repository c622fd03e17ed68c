"""Priors, noise and the three kinds of problem. Knows no sampler."""
