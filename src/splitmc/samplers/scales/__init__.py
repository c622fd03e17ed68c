"""Sampling scales: the moves that all kernels share, and the kernels of linear problems."""
