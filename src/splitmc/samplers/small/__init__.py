"""Nonlinear problems with few unknowns, however curved."""
