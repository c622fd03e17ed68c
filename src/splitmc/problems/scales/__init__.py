"""Scales that are sampled: their own priors, and their places in a problem."""
