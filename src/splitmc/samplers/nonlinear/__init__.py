"""Chains and Gaussian approximations for nonlinear problems."""
